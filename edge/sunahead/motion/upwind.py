"""What the sky looks like where each lead's cloud is now: upwind of the sun, layer by layer.

The view's pixels grow with distance from the sun, so a fixed blur in it grows with lead. Cloud
that is now lost in glare, or behind a shadow band, is also looked up in earlier frames.
"""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import lead_features
from sunahead.core.times import MINUTE
from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import VIEW_SIZE, sun_view_pixel
from sunahead.motion.filters import blur
from sunahead.motion.predictability import Predictability
from sunahead.motion.winds import Wind

_MAX_FRAMES = 7  # This is enough to look five minutes back at one frame a minute.
_LEAD_MIDPOINTS = np.arange(LEADS) + 0.5  # Minutes from the issue time to the middle of each lead.
# Cloud that is further upwind than this, in the unit of `sun_plane`, is too near the horizon to be
# seen. What lies at this distance stands in for it.
_FURTHEST = 3.5

# The values that are sampled at each place, in the order that the pretrained perceptrons expect.
# Brightness is a share of its mean over the sky and nRBR a difference from its mean, so that
# neither depends on exposure or tint. `sky` is the visible share.
_PLANES = ("cloud", "brightness", "nrbr", "sky")
_SKY_PLANE = _PLANES.index("sky")
# This is added to the visible share before dividing by it, so that a hidden place reads as 0.
_SKY_EPSILON = 0.05

_SIDE = VIEW_SIZE // 2  # Pixels. The finest blur is that of averaging the view down to this size.

# The (place, lead) minutes until the cloud at each of a probe's places arrives.
_AHEAD = _LEAD_MIDPOINTS[None]
_FINE_AHEAD = _AHEAD + np.array([[-1.2], [-0.35], [0.35], [1.2]])
_MEDIUM_AHEAD = _AHEAD + np.array([[-2.5], [0], [2.5]])
# The second place holds the cloud that the sensor has just seen.
_AHEAD_AND_MEASURED = np.vstack([_AHEAD, np.full_like(_AHEAD, -0.5)])

# The features that end each lead's row, and are the same in all of them.
WHOLE_SKY_FEATURES = (
    *("first_speed", "second_speed", "first_votes", "first_share", "second_share"),
    *("confidence", "cos_zenith", "cloud_cover"),
)


# The sampled places in their order. A name gives the blur, the frame or layer, and the offset.
_PLACES = (
    *("fine_earlier", "fine_early", "fine_late", "fine_later"),
    *("medium_earlier", "medium", "medium_later", "coarse"),
    *("older", "older_measured", "oldest", "oldest_measured"),
    *("second_fine", "second_medium", "sun_fine", "sun_medium", "sun_coarse"),
)
FEATURES = (
    *(f"{place}.{plane}" for place in _PLACES for plane in _PLANES),
    *("minutes", "log_minutes", "log_distance", "predictability", "sharpness"),
    *WHOLE_SKY_FEATURES,
)


@cache
def feature_columns(*names: str) -> list[int]:
    """Return the columns of the named `FEATURES` in what `Upwind.features` returns."""
    return [FEATURES.index(name) for name in names]


def whole_sky_features(features: Floats) -> Floats:
    """Pick the values of `WHOLE_SKY_FEATURES` out of what `Upwind.features` returns."""
    return features[0, feature_columns(*WHOLE_SKY_FEATURES)]


class _Planes(NamedTuple):
    """One frame's (row, column, plane) values of `_PLANES` at one blur, all 0 without sky."""

    time: float
    values: Floats


class _Probe(NamedTuple):
    """Places to sample in one frame: where the cloud is that `wind` will carry to the sun."""

    planes: _Planes
    wind: Wind
    ahead: Floats  # The (place, lead) minutes from the issue time until the cloud arrives.


class Upwind:
    """Describes the sky upwind of the sun. Cloud maps must be given in time order."""

    def __init__(self) -> None:
        self._frames: deque[_Planes] = deque(maxlen=_MAX_FRAMES)  # At the finest blur.
        self._blurs: list[_Planes] = []  # The newest frame: fine, medium and coarse.
        self._cloud_cover = 0.0
        self._winds = Wind(), Wind()

    def add(self, time: float, clouds: CloudMap, winds: tuple[Wind, Wind]) -> None:
        """Take in one frame's cloud map, and the winds that were found with it."""
        self._winds, self._cloud_cover = winds, clouds.cover
        planes = clouds.cloud, clouds.brightness, clouds.nrbr, clouds.sky.astype(np.float32)
        cloud, brightness, nrbr, sky = (_shrunk(plane, _SIDE) for plane in planes)
        area = cv2.sumElems(sky)[0]
        brightness = brightness * (area / cv2.sumElems(brightness)[0]) - sky
        nrbr = nrbr - sky * (cv2.sumElems(nrbr)[0] / area)
        fine: Array = cv2.merge([cloud, brightness, nrbr, sky])
        medium = blur(fine, 1.35)
        coarse = blur(_shrunk(medium, _SIDE // 2), 1.75)
        self._blurs = [_Planes(time, values) for values in (fine, medium, coarse)]
        self._frames.append(self._blurs[0])

    def features(self, minute: int, cos_zenith: float, predictability: Predictability) -> Floats:
        """Return the float32 (lead, feature) array for the forecast issued at `minute`.

        The columns are `FEATURES`. They begin with `_PLANES` at each sampled place, found by
        backward advection from the sun at a steady wind. The pretrained perceptrons were fitted to
        these places, blurs and order.
        """
        (first, second), (fine, medium, coarse), calm = self._winds, self._blurs, Wind()
        probes = [
            _Probe(fine, first, _FINE_AHEAD),
            _Probe(medium, first, _MEDIUM_AHEAD),
            _Probe(coarse, first, _AHEAD),
            _Probe(self._earlier(2), first, _AHEAD_AND_MEASURED),
            _Probe(self._earlier(5), first, _AHEAD_AND_MEASURED),
            _Probe(fine, second, _AHEAD),
            _Probe(medium, second, _AHEAD),
            # With no wind, the place is the sun itself.
            *(_Probe(planes, calm, _AHEAD) for planes in self._blurs),
        ]
        first_speed, second_speed = (math.hypot(wind.east, wind.north) for wind in self._winds)
        lead = np.minimum(_LEAD_MIDPOINTS + (minute - fine.time) / MINUTE, LEADS)
        whole_sky = {
            "cloud_cover": self._cloud_cover,
            "confidence": first.confidence,
            "first_speed": math.sqrt(first_speed),
            "second_speed": math.sqrt(second_speed),
            "first_votes": math.log1p(first.votes),
            "first_share": first.share,
            "second_share": second.share,
            "cos_zenith": cos_zenith,
        }
        same_at_all_leads = [whole_sky[name] for name in WHOLE_SKY_FEATURES]
        log_distance = np.log(0.1 + lead * first_speed)
        by_lead = [lead, np.log(lead), log_distance, *predictability.at(lead)]
        parts = _sample(probes, minute), lead_features(by_lead, same_at_all_leads)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _earlier(self, minutes: int) -> _Planes:
        """Return the stored frame that is nearest to `minutes` before the newest."""
        wanted = self._frames[-1].time - minutes * MINUTE
        return min(self._frames, key=lambda planes: abs(planes.time - wanted))


def _shrunk(planes: Floats, side: int) -> Floats:
    """Average square planes down to this side."""
    return np.asarray(cv2.resize(planes, (side, side), interpolation=cv2.INTER_AREA))


def _sample(probes: list[_Probe], minute: int) -> Floats:
    """Sample `_PLANES` at every probe's places, and return them as (lead, place * plane).

    The pixels of all places are computed together, because each probe's array is tiny.
    """
    per_place: list[float] = []
    for planes, wind, ahead in probes:
        speed, side = math.hypot(wind.east, wind.north) + 1e-9, len(planes.values)
        age, scale = (minute - planes.time) / MINUTE, side / speed
        shared = speed, age, wind.east * scale, wind.north * scale, side / 2 - 0.5
        per_place += shared * len(ahead)
    speeds, ages, east, north, middle = np.array(per_place).reshape(-1, 5, 1).swapaxes(0, 1)
    travel = np.concatenate([probe.ahead for probe in probes]) + ages
    along = np.interp(speeds * travel, *_line_through_sun())
    x, y = ((middle + along * axis).astype(np.float32) for axis in (east, north))
    samples, start = np.empty((*along.shape, len(_PLANES)), np.float32), 0
    for planes, _, ahead in probes:
        rows = slice(start, start := start + len(ahead))
        cv2.remap(planes.values, x[rows], y[rows], cv2.INTER_LINEAR, samples[rows])
    # Dividing by the visible share turns the other planes into means over the visible sky.
    sky = samples[..., _SKY_PLANE].copy()
    samples /= (sky + _SKY_EPSILON)[..., None]
    samples[..., _SKY_PLANE] = sky
    return samples.swapaxes(0, 1).reshape(LEADS, -1)


@cache
def _line_through_sun() -> tuple[Floats, Floats]:
    """Return distances upwind, and how far each lies from the view's middle, in view widths."""
    distances = np.linspace(-_FURTHEST, _FURTHEST, 501)
    x, _ = sun_view_pixel(-distances, 0 * distances)
    return distances, (x.astype(float) + 0.5) / VIEW_SIZE - 0.5

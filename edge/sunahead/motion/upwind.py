"""What the sky looks like where each lead's cloud is now: upwind of the sun, layer by layer.

The view's pixels grow with distance from the sun, so a fixed blur in it grows with lead. Cloud
that is now lost in glare, or behind a shadow band, is also looked up in earlier frames.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import lead_features
from sunahead.core.times import MINUTE
from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import VIEW_SIZE, sun_view_pixel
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

_Blur = Literal["fine", "medium", "coarse"]

# The (lead, place) minutes until the cloud at each of a probe's places arrives.
_AHEAD = _LEAD_MIDPOINTS[:, None]
_FINE_AHEAD = _AHEAD + np.array([-1.2, -0.35, 0.35, 1.2])
_MEDIUM_AHEAD = _AHEAD + np.array([-2.5, 0, 2.5])
# The second place holds the cloud that the sensor has just seen.
_AHEAD_AND_MEASURED = np.hstack([_AHEAD, np.full_like(_AHEAD, -0.5)])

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


@dataclass(frozen=True)
class _Pyramid:
    """One frame's (row, column, plane) values of `_PLANES` at each blur, all 0 without sky."""

    time: float
    levels: dict[_Blur, Array]


class _Probe(NamedTuple):
    """Places to sample in one frame: where the cloud is that `wind` will carry to the sun."""

    pyramid: _Pyramid
    blur: _Blur
    wind: Wind
    ahead: Floats  # The (lead, place) minutes from the issue time until the cloud arrives.


class Upwind:
    """Describes the sky upwind of the sun. Cloud maps must be given in time order."""

    def __init__(self) -> None:
        self._pyramids: deque[_Pyramid] = deque(maxlen=_MAX_FRAMES)
        self._cloud_cover = 0.0
        self._winds = Wind(), Wind()

    def add(self, time: float, clouds: CloudMap, winds: tuple[Wind, Wind]) -> None:
        """Take in one frame's cloud map, and the winds that were found with it."""
        self._winds = winds
        sky = clouds.sky.astype(np.float32)
        area = cv2.sumElems(sky)[0]
        brightness, nrbr = (cv2.sumElems(p)[0] / area for p in (clouds.brightness, clouds.nrbr))
        planes = {
            "cloud": clouds.cloud,
            "brightness": (clouds.brightness / brightness - 1) * sky,
            "nrbr": clouds.nrbr - nrbr * sky,
            "sky": sky,
        }
        fine = cv2.GaussianBlur(cv2.merge([planes[name] for name in _PLANES]), (3, 3), 0.9)
        medium = cv2.GaussianBlur(_halved(fine), (7, 7), 1.3)
        coarse = cv2.GaussianBlur(_halved(medium), (9, 9), 1.8)
        self._pyramids.append(_Pyramid(time, {"fine": fine, "medium": medium, "coarse": coarse}))
        self._cloud_cover = clouds.cover

    def features(self, minute: int, cos_zenith: float, predictability: Predictability) -> Floats:
        """Return the float32 (lead, feature) array for the forecast issued at `minute`.

        The columns are `FEATURES`. They begin with `_PLANES` at each sampled place, found by
        backward advection from the sun at a steady wind. The pretrained perceptrons were fitted to
        exactly these places, blurs and order.
        """
        first, second = self._winds
        newest, older, oldest = self._pyramids[-1], self._earlier(2), self._earlier(5)
        probes = [
            _Probe(newest, "fine", first, _FINE_AHEAD),
            _Probe(newest, "medium", first, _MEDIUM_AHEAD),
            _Probe(newest, "coarse", first, _AHEAD),
            _Probe(older, "fine", first, _AHEAD_AND_MEASURED),
            _Probe(oldest, "fine", first, _AHEAD_AND_MEASURED),
            _Probe(newest, "fine", second, _AHEAD),
            _Probe(newest, "medium", second, _AHEAD),
            # With no wind, the place is the sun itself.
            *(_Probe(newest, blur, Wind(), _AHEAD) for blur in newest.levels),
        ]
        first_speed, second_speed = (math.hypot(wind.east, wind.north) for wind in self._winds)
        lead = np.minimum(_LEAD_MIDPOINTS + (minute - newest.time) / MINUTE, LEADS)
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

    def _earlier(self, minutes: int) -> _Pyramid:
        """Return the stored frame that is nearest to `minutes` before the newest."""
        wanted = self._pyramids[-1].time - minutes * MINUTE
        return min(self._pyramids, key=lambda pyramid: abs(pyramid.time - wanted))


def _halved(planes: Array) -> Array:
    """Shrink the planes to half their width and height, by averaging."""
    return np.asarray(cv2.resize(planes, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))


def _sample(probes: list[_Probe], minute: int) -> Floats:
    """Sample `_PLANES` at every probe's places, and return them as (lead, place * plane).

    The pixels of all places are computed together, because each probe's array is tiny.
    """
    per_place = [
        (
            probe.wind.east,
            probe.wind.north,
            minute - probe.pyramid.time,
            len(probe.pyramid.levels[probe.blur]),
        )
        for probe in probes
        for _ in range(probe.ahead.shape[1])
    ]
    east, north, age, side = np.array(per_place).T
    travel = np.concatenate([probe.ahead for probe in probes], axis=1) + age / MINUTE
    longest = _FURTHEST / (np.hypot(east, north) + 1e-6)
    travel = travel.clip(-longest, longest)
    pixels = cv2.merge(sun_view_pixel(-east * travel, -north * travel))
    places = (pixels + 0.5) * (side[:, None] / VIEW_SIZE).astype(np.float32) - 0.5
    samples, start = np.empty((LEADS, len(per_place), len(_PLANES)), np.float32), 0
    for probe in probes:
        columns = slice(start, start + probe.ahead.shape[1])
        planes = probe.pyramid.levels[probe.blur]
        samples[:, columns] = cv2.remap(planes, places[:, columns], None, cv2.INTER_LINEAR)
        start = columns.stop
    # Dividing by the visible share turns the other planes into means over the visible sky.
    samples[..., :_SKY_PLANE] /= samples[..., _SKY_PLANE, None] + _SKY_EPSILON
    return samples.reshape(LEADS, -1)

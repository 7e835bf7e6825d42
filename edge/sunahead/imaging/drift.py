"""Noticing that a camera has moved, because the sun is not where its geometry puts it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sunahead.config.site import Camera
from sunahead.core.arrays import Array, quantile
from sunahead.core.times import MINUTE
from sunahead.imaging.lens import Lens
from sunahead.imaging.sun_finder import find_sun
from sunahead.solar.sun import Sun

# A sighting that is further off than this counts as misplaced. It leaves room for the errors of the
# calibration and of the sun finder.
MOVED_DEGREES = 4.0
# Beyond this drift, the forecast would be made from the wrong part of the sky.
UNUSABLE_DEGREES = 10.0
# A sun whose elevation is further off than this is that of another place. Turning a camera does
# not change the elevation, and nobody mounts one with such a tilt.
ELSEWHERE_DEGREES = 15.0

# Finding the sun is costly, so only every third minute's frame is used.
_CHECK_INTERVAL = 2.5 * MINUTE
_MAX_OBSERVATIONS = 10  # More sightings would give fewer false alarms, but a later warning.
_MAX_WELL_PLACED = 1  # A camera counts as moved even if this many of them are in place.
_MIN_AGREEMENT = 0.65  # This is stricter than for calibration, to keep bright clouds out.
_MAX_ZENITH = 75.0  # Degrees. A lower sun is often behind haze or obstacles.


class _SunObservation(NamedTuple):
    """The sun's expected and seen places in the frame, as x + iy in focal lengths."""

    expected: complex
    seen: complex
    degrees: float  # The angle between the two in the sky.
    elevation_error: float  # The part of it that no turn about the vertical explains.


class DriftMonitor:
    """Compares where the sun is seen with where the camera's geometry expects it.

    `degrees` is the median angle between the two once nearly all recent sightings are misplaced,
    and 0 until then. It stays 0 for a camera with no stated geometry, and for one whose shadow band
    hides the sun. `fits_position` is whether the sun is in place, or else at a far wrong elevation,
    and None if it is neither.
    """

    def __init__(self, camera: Camera, mask: Array | None) -> None:
        self._camera, self._mask = camera, mask
        self._sightings: deque[_SunObservation] = deque(maxlen=_MAX_OBSERVATIONS)
        self._checked_at = -math.inf
        self.degrees = 0.0
        self.fits_position: bool | None = None

    def add(self, time: float, sun: Sun, rgb: Array) -> None:
        """Take in a uint8 RGB frame, and update `degrees` if a check is due and the sun shows."""
        camera = self._camera
        if not camera.calibrated or camera.shadow_band or sun.apparent_zenith > _MAX_ZENITH:
            return
        if abs(time - self._checked_at) < _CHECK_INTERVAL:
            return
        self._checked_at = time
        if not (spot := find_sun(rgb, self._mask, least=_MIN_AGREEMENT, quick=True)):
            return
        lens = Lens.of(camera, (rgb.shape[1], rgb.shape[0]))
        x, y = spot.x * lens.size[0] / rgb.shape[1], spot.y * lens.size[1] / rgb.shape[0]
        seen = Sun(*(float(angle) for angle in lens.to_direction(x, y)))
        cosine = float(np.nan_to_num(np.dot(seen.vector, sun.vector)))
        expected = complex(*lens.to_pixel(sun.apparent_zenith, sun.azimuth))
        degrees = math.degrees(math.acos(min(max(cosine, -1), 1)))
        lift = abs(float(np.nan_to_num(seen.apparent_zenith, nan=90)) - sun.apparent_zenith)
        self._sightings.append(
            _SunObservation(
                expected / lens.focal_length, complex(x, y) / lens.focal_length, degrees, lift
            )
        )
        misplaced = [sighting for sighting in self._sightings if sighting.degrees > MOVED_DEGREES]
        if len(misplaced) < _MAX_OBSERVATIONS - _MAX_WELL_PLACED:
            in_place = len(self._sightings) - len(misplaced) >= _MAX_OBSERVATIONS - _MAX_WELL_PLACED
            self.degrees, self.fits_position = 0.0, in_place or None
        elif _moves_like_the_sun(misplaced):
            self.degrees = quantile([sighting.degrees for sighting in misplaced])
            far = quantile([one.elevation_error for one in misplaced]) > ELSEWHERE_DEGREES
            self.fits_position = False if far else None


def _moves_like_the_sun(sightings: list[_SunObservation]) -> bool:
    """Return whether the bright spot travels about as far, and as steadily, as the sun should.

    A lamp or a reflection stands still, and bright clouds jump about.
    """
    expected_steps = np.abs(np.diff([sighting.expected for sighting in sightings]))
    seen_steps = np.abs(np.diff([sighting.seen for sighting in sightings]))
    travel_ratio = abs(sightings[-1].seen - sightings[0].seen) / max(
        abs(sightings[-1].expected - sightings[0].expected), 1e-3
    )
    return bool(
        0.4 < travel_ratio < 2.5 and quantile(seen_steps) < 2.5 * quantile(expected_steps) + 0.01
    )

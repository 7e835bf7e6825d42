"""What the cloud map's classifier reads of a sky view.

Exposure multiplies all three colours, and white balance multiplies each by its own gain. In
logarithms both become offsets, which vanish when a pixel is compared with the rest of its frame.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.imaging.view import pixel_areas, view_grid
from sunahead.solar.sun import Sun

# The features of a pixel, in the order that the pretrained weights expect. Redness is log(R / B),
# and level is the mean logarithm of the three colours.
PIXEL_FEATURES = (
    "redness",  # This and the next are measured from the whole sky's median.
    "level",
    "zenith",  # The zenith angle over 90°.
    "sun_distance",  # The chord to the sun on the unit sphere, from 0 to 2.
    "sun_nearness",  # It falls from 1 with that distance, as glare does.
    "redness_over_wide_min",
    "redness_under_wide_max",
    "redness_narrow_range",
    "level_over_wide_min",
    "level_under_wide_max",
    "level_narrow_range",
    "level_roughness",  # What a small blur removes, which is nothing on a smooth slope.
)
# A frame is summarised at every sixth row and column. Denser samples cost time in training.
SAMPLE_STEP = 6

_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 1)  # The added level keeps black finite.
# The wide window reaches past a small cloud to clear sky, and the narrow one measures texture.
_WIDE_WINDOW = np.ones((21, 21), np.uint8)
_NARROW_WINDOW = np.ones((5, 5), np.uint8)
_OUT_OF_REACH = 20.0  # This is more than any two logarithms of grey levels can differ.
_QUANTILES = np.array([0.5, 0.03, 0.2, 0.8, 0.97])  # The others are measured from the first.
_SUN_RINGS = (0.1, 0.2, 0.4)  # These chords bound a disc and two rings, at 6°, 11° and 23°.


@dataclass(frozen=True)
class CloudFeatures:
    """The description of one view in the sun layout."""

    sky: Array  # Whether each pixel of (height, width) shows sky.
    solid_angle: Floats  # Each pixel's, in proportion, and 0 where it shows no sky.
    pixels: Floats  # `PIXEL_FEATURES` as (feature, height, width), meaningless off the sky.
    frame: Floats  # The whole sky's colour, its spread of colour and level, and the sun's glare.
    median_redness: float

    def plane(self, name: str) -> Floats:
        """Return the (height, width) plane of one of `PIXEL_FEATURES`."""
        return np.asarray(self.pixels[PIXEL_FEATURES.index(name)])

    def cover(self, cloud: Floats) -> float:
        """Return the mean of a (height, width) plane over the visible sky, by solid angle."""
        return float((cloud * self.solid_angle).sum() / self.solid_angle.sum())


def cloud_features(pixels: Array, sun: Sun) -> CloudFeatures:
    """Describe a uint8 (height, width, 4) view in the sun layout, which must show some sky."""
    colours = cv2.split(pixels)[:3]
    sky = np.maximum(np.maximum(colours[0], colours[1]), colours[2]) > 0
    features = np.empty((len(PIXEL_FEATURES), *sky.shape), np.float32)
    planes = dict(zip(PIXEL_FEATURES, features, strict=True))  # These are filled in place.
    red, green, blue = (cv2.LUT(colour, _LOGARITHM) for colour in colours)
    redness = np.subtract(red, blue, out=planes["redness"])
    level = np.multiply(red + green + blue, 1 / 3, out=planes["level"])
    grid, cos_sun_angle = view_grid("sun", sun)
    np.multiply(grid.zenith, 1 / 90, out=planes["zenith"])
    chord = np.sqrt(np.abs(2 - 2 * cos_sun_angle), out=planes["sun_distance"])
    cv2.exp(-4 * chord, planes["sun_nearness"])
    solid_angle = solid_angles(grid.cos_zenith) * sky

    rings = _sun_rings(chord, sky)
    median_redness, of_redness = _centre(redness, solid_angle, rings)
    _, of_level = _centre(level, solid_angle, rings)
    frame = [sun.vector[2], rings[0].area > 0, *of_redness, median_redness, *of_level]

    hidden = np.multiply(~sky, _OUT_OF_REACH, dtype=np.float32)
    for name, plane in (("redness", redness), ("level", level)):
        high, low = plane + hidden, plane - hidden  # No minimum or maximum finds a hidden pixel.
        np.subtract(plane, cv2.erode(high, _WIDE_WINDOW), out=planes[f"{name}_over_wide_min"])
        np.subtract(cv2.dilate(low, _WIDE_WINDOW), plane, out=planes[f"{name}_under_wide_max"])
        top, bottom = cv2.dilate(low, _NARROW_WINDOW), cv2.erode(high, _NARROW_WINDOW)
        np.subtract(top, bottom, out=planes[f"{name}_narrow_range"])
    inner = cv2.erode(sky.view(np.uint8), _NARROW_WINDOW[:3, :3])
    detail = cv2.absdiff(level, cv2.blur(level, (3, 3))) * inner
    np.sqrt(np.abs(cv2.blur(detail, (5, 5))), out=planes["level_roughness"])
    return CloudFeatures(sky, solid_angle, features, np.array(frame, np.float32), median_redness)


def solid_angles(cos_zenith: Floats) -> Floats:
    """Return numbers in proportion to the solid angles of the pixels of the sun layout."""
    # A patch of the flat plane covers a solid angle in proportion to the cube of cos(zenith).
    return np.asarray(pixel_areas() * cos_zenith * cos_zenith * cos_zenith)


class _Ring(NamedTuple):
    """A plane that is 1 on the sky of a ring around the sun, and the number of those pixels."""

    pixels: Floats
    area: int


def _sun_rings(chord: Floats, sky: Array) -> list[_Ring]:
    """Return the rings that `_SUN_RINGS` bounds, from the sun outward."""
    discs = [(chord < edge) & sky for edge in _SUN_RINGS]
    rings = [discs[0], *(outer ^ inner for inner, outer in pairwise(discs))]
    return [_Ring(ring.astype(np.float32), int(np.count_nonzero(ring))) for ring in rings]


def _centre(plane: Floats, solid_angle: Floats, rings: list[_Ring]) -> tuple[float, list[float]]:
    """Subtract a plane's median by solid angle, in place.

    Returns that median, and the centred plane's other `_QUANTILES` and its mean in each ring.
    """
    # Every ninth pixel is enough for the quantiles.
    values, weights = plane[::3, ::3].ravel(), solid_angle[::3, ::3].ravel()
    order = values.argsort()
    running = weights[order].cumsum()
    median, *others = values[order[running.searchsorted(_QUANTILES * running[-1])]].tolist()
    plane -= median
    means = [float(np.vdot(plane, ring.pixels)) / max(ring.area, 1) for ring in rings]
    return median, [other - median for other in others] + means

"""What the cloud map's classifier reads of a sky view.

Exposure multiplies all three colours, and white balance multiplies each by its own gain. In
logarithms both become offsets, which vanish when a pixel is compared with the rest of its frame.
"""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.imaging.view import SkyGrid, pixel_areas, pixel_words, view_grid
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
# Every second row and column of a view is described. All of them would take twice as long.
VIEW_STEP = 2
# A frame is summarised at every third of those rows and columns. More cost time in training.
SAMPLE_STEP = 3

_LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 1)  # The added level keeps black finite.
_REDNESS_AND_LEVEL = np.array([[1, 0, -1, 0], [1 / 3, 1 / 3, 1 / 3, 0]], np.float32)
# The wide window reaches past a small cloud to clear sky, and the narrow one measures texture.
_WIDE_WINDOW = np.ones((11, 11), np.uint8)
_NARROW_WINDOW = np.ones((3, 3), np.uint8)
# The pretrained weights were fitted to the last seven features of all of a view's pixels. These
# factors give them about the same means on real frames.
_TEXTURE_FACTORS = np.array([1.05, 1.05, 1.09, 1.05, 1.03, 1.06, 0.75], np.float32)[:, None, None]
_OUT_OF_REACH = 20.0  # This is more than any two logarithms of grey levels can differ.
_QUANTILES = np.array([0.5, 0.03, 0.2, 0.8, 0.97])  # The others are measured from the first.
# These chords bound a disc and two rings, at 6°, 11° and 23° from the sun.
_SUN_RINGS = np.array([[0.1], [0.2], [0.4]], np.float32)
# Degrees. The sun's angles are rounded to this, so that one geometry serves for several minutes.
# A larger step would smear the dirt on the dome, which is learned in cells of 3.3°.
_SUN_STEP = 2.0


@dataclass(frozen=True, eq=False)
class CloudGeometry:
    """What depends only on the sun, as (height, width) planes of the described pixels."""

    grid: SkyGrid
    angles: Floats  # The three planes of `PIXEL_FEATURES` from `zenith` on.
    solid_angle: Floats
    rings: Floats  # (ring, pixel), and 1 in each ring of `_SUN_RINGS`.


@dataclass(frozen=True)
class CloudFeatures:
    """The description of every `VIEW_STEP`th row and column of one view in the sun layout."""

    geometry: CloudGeometry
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
    rounded = (_SUN_STEP * round(angle / _SUN_STEP) for angle in (sun.apparent_zenith, sun.azimuth))
    geometry = _geometry(Sun(*rounded))
    words = pixel_words(pixels)[::VIEW_STEP, ::VIEW_STEP] & 0xFFFFFF  # This drops the sunmask.
    sky = words > 0
    shown = sky.astype(np.float32)
    solid_angle = geometry.solid_angle * shown
    features = np.empty((len(PIXEL_FEATURES), *sky.shape), np.float32)
    colour, texture = features[:2], features[5:]
    logarithms = cv2.LUT(words.view(np.uint8), _LOGARITHM).reshape(-1, 4)
    np.matmul(_REDNESS_AND_LEVEL, logarithms.T, out=colour.reshape(2, -1))
    features[2:5] = geometry.angles

    median_redness, of_redness = _centre(colour[0], solid_angle)
    _, of_level = _centre(colour[1], solid_angle)
    colour *= shown
    areas = geometry.rings @ shown.ravel()
    in_rings = (colour.reshape(2, -1) @ geometry.rings.T / np.maximum(areas, 1)).tolist()
    frame = [sun.vector[2], areas[0] > 0, *of_redness, *in_rings[0], median_redness]
    frame += of_level + in_rings[1]

    _fill_ranges(texture[:6].reshape(2, 3, *sky.shape), colour, shown)
    detail = np.abs(colour[1] - cv2.blur(colour[1], (3, 3))) * cv2.erode(shown, _NARROW_WINDOW)
    np.sqrt(np.abs(cv2.blur(detail, (3, 3))), out=texture[6])
    texture *= _TEXTURE_FACTORS
    return CloudFeatures(
        geometry, sky, solid_angle, features, np.array(frame, np.float32), median_redness
    )


@lru_cache(maxsize=1)
def _geometry(sun: Sun) -> CloudGeometry:
    """Compute the geometry of the described pixels."""
    grid, cos_sun_angle = view_grid("sun", sun, VIEW_STEP)
    chord = np.sqrt(np.abs(2 - 2 * cos_sun_angle))
    angles = np.array([grid.zenith * (1 / 90), chord, np.exp(-4 * chord)])
    rings = (chord.ravel() < _SUN_RINGS).astype(np.float32)
    rings[1:] -= rings[:-1]
    return CloudGeometry(grid, angles, solid_angles(grid.cos_zenith, VIEW_STEP), rings)


def solid_angles(cos_zenith: Floats, step: int = 1) -> Floats:
    """Return numbers in proportion to the solid angles of the sun layout's every `step`th pixel."""
    # A patch of the flat plane covers a solid angle in proportion to the cube of cos(zenith).
    return np.asarray(pixel_areas()[::step, ::step] * cos_zenith * cos_zenith * cos_zenith)


def _centre(plane: Floats, solid_angle: Floats) -> tuple[float, list[float]]:
    """Subtract a plane's median by solid angle, in place.

    Returns that median, and the centred plane's other `_QUANTILES`.
    """
    # Every third pixel is enough. NumPy sorts 16-bit integers in linear time.
    values, weights = plane.ravel()[::3], solid_angle.ravel()[::3]
    order = (values * 4096).astype(np.int16).argsort(kind="stable")
    running = weights.take(order).cumsum()
    median, *others = values[order[running.searchsorted(_QUANTILES * running[-1])]].tolist()
    plane -= median
    return median, [other - median for other in others]


def _fill_ranges(ranges: Floats, planes: Floats, shown: Floats) -> None:
    """Fill in each plane's height over its wide minimum, depth under its maximum, and narrow range.

    `ranges` is (plane, 3, height, width). `shown` is 1 on the sky, and 0 elsewhere.
    """
    count, height, width = planes.shape
    # A minimum is the negative's maximum. So the planes and their negatives are dilated as one tall
    # image, with gaps between them. Neither a gap nor a hidden pixel is ever a maximum.
    tall = np.full((2, count, height + len(_WIDE_WINDOW) // 2, width), -_OUT_OF_REACH, np.float32)
    hidden = (shown - 1) * _OUT_OF_REACH
    np.add(hidden, planes, out=tall[0, :, :height])
    np.subtract(hidden, planes, out=tall[1, :, :height])
    wide, narrow = (
        cv2.dilate(tall.reshape(-1, width), window).reshape(tall.shape)[:, :, :height]
        for window in (_WIDE_WINDOW, _NARROW_WINDOW)
    )
    np.add(wide[1], planes, out=ranges[:, 0])
    np.subtract(wide[0], planes, out=ranges[:, 1])
    np.add(narrow[0], narrow[1], out=ranges[:, 2])

"""What one camera's clear sky looks like, and where its dome is dirty, learned from its frames.

Both are learned from the classifier's own answers on mostly clear frames, before any correction.
So the library needs no sensor, cannot feed on its own mistakes, and learns nothing from overcast.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.mlp import sigmoid
from sunahead.imaging.cloud_features import CloudFeatures, CloudGeometry
from sunahead.imaging.view import MAX_ZENITH
from sunahead.solar.sun import Sun

_COLOUR_BINS = (8, 16)  # These are of the zenith angle, and of the distance from the sun.
_DIRT_SIDE = 52  # Cells across the dome, each 3.3° wide. More would enlarge the stored state.
# A frame teaches only once the sun has moved by a degree, which takes about four minutes. So the
# library learns equally fast at any pace of frames. Evidence below is counted in such frames.
_LESSON_STEP = math.radians(1.0)
_MAX_SUN_ZENITH = 80.0  # Degrees. A lower sun reddens the whole sky.
_MAX_COVER = 0.4  # A frame counts less as its cloud cover nears this, and then not at all.
_MEMORY = 400.0  # About three clear days. More would be slower to forget dirt that was cleaned off.
_HALF_TRUST = 8.0  # This much evidence gives half of the full correction.
_MAX_CLEAR_CLOUD = (
    0.1  # Only pixels with a lower probability of cloud teach the clear sky's colour.
)
# The clear sky's redness is taken to vary at least this much, since the next day may be hazier.
_MIN_SPREAD = 0.04
# A pixel this many standard deviations redder than clear sky keeps its log-odds. Each one more or
# less changes them by `_SLOPE`, up to limits that let the classifier win wherever it is sure.
_NEUTRAL, _SLOPE, _LIMITS = 1.5, 1.0, (-1.0, 1.5)
# A cell is dirty from the first to the second of these shares of false cloud. Lower ones would
# remove fainter dirt, but risk taking the cloud that gathers at the horizon for it.
_DIRT_SHARES = (0.1, 0.3)
_FILL_WINDOW = (13, 13)  # Dirt is filled in from the clean sky in a window of this many pixels.


class _Expected(NamedTuple):
    """What the library knows of each pixel of one geometry, as (height, width) planes."""

    bins: tuple[Floats, Floats]  # Its column and row in the table of colour.
    cells: tuple[Floats, Floats]  # Those in the table of dirt.
    neutral: Floats  # The redness that says nothing for cloud or against it.
    slope: Floats  # The log-odds that a unit of redness adds.
    trust: Floats  # The share of those that counts.
    dirt: Floats | None  # From 0 to 1, or None if the whole dome is clean.


class ClearSkyLibrary:
    """Learns a camera's clear sky and static dirt in constant memory, and corrects its maps."""

    def __init__(self) -> None:
        # Each holds weighted sums, of which the first is the weight itself.
        self._colour = np.zeros((3, *_COLOUR_BINS))  # Then redness, and its square.
        self._dirt = np.zeros((2, _DIRT_SIDE, _DIRT_SIDE))  # Then cloud beyond the frame's cover.
        self._last_lesson = (0.0, 0.0, 0.0)  # The sun's direction at that time.
        self._kept: tuple[object, _Expected] | None = None  # With all that it was made from.

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays by their stored names. They start as zeros."""
        return {"camera.clear_sky": self._colour, "camera.dirt": self._dirt}

    def correct(self, features: CloudFeatures, log_odds: Floats, sun: Sun) -> Floats:
        """Return each pixel's corrected probability of cloud, and then learn from the frame.

        `log_odds` is the classifier's (height, width) answer for the described pixels.
        """
        expected = self._expected(features.geometry)
        redness = features.plane("redness") + features.median_redness
        high_sun = sun.apparent_zenith < _MAX_SUN_ZENITH
        evidence = ((redness - expected.neutral) * expected.slope).clip(*_LIMITS)
        cloud = sigmoid(log_odds + evidence * expected.trust if high_sun else log_odds)
        if expected.dirt is not None:
            cloud = _without_dirt(cloud, features.sky, expected.dirt)
        if high_sun and math.dist(sun.vector, self._last_lesson) > _LESSON_STEP:
            self._last_lesson = sun.vector
            self._learn(features, sigmoid(log_odds), redness, expected)
        return cloud

    def _expected(self, geometry: CloudGeometry) -> _Expected:
        """Look each pixel up in both tables, unless neither they nor the geometry have changed."""
        sources = geometry, self._colour.tobytes(), self._dirt.tobytes()
        if self._kept and self._kept[0] == sources:
            return self._kept[1]
        grid, middle = geometry.grid, (_DIRT_SIDE - 1) / 2
        radius = (grid.zenith * (1 / MAX_ZENITH)).clip(0, 1)
        reach = middle * radius
        cells = middle + reach * grid.east, middle + reach * grid.north
        # The root gives narrow bins to the glare, where the colour changes fastest.
        from_sun = np.sqrt(geometry.angles[1] / 2).clip(0, 1)
        bins = from_sun * (_COLOUR_BINS[1] - 1), radius * (_COLOUR_BINS[0] - 1)
        # Sums are interpolated before they are divided, so that an empty bin counts for nothing.
        weight, total, squares = (_sample(sums, bins) for sums in self._colour)
        divisor = weight + 1e-6
        mean = total / divisor
        spread = np.sqrt(np.abs(squares / divisor - mean * mean) + _MIN_SPREAD**2)
        colour = mean + _NEUTRAL * spread, _SLOPE / spread, weight / (weight + _HALF_TRUST)

        (seen, false_cloud), (low, high) = self._dirt, _DIRT_SHARES
        dirty = ((false_cloud / (seen + _HALF_TRUST) - low) / (high - low)).clip(0, 1)
        dirt = _sample(dirty, cells) if dirty.any() else None
        self._kept = sources, _Expected(bins, cells, *colour, dirt)
        return self._kept[1]

    def _learn(
        self, features: CloudFeatures, cloud: Floats, redness: Floats, expected: _Expected
    ) -> None:
        """Add a frame to both tables, with a weight that grows with how clear it is."""
        cloud_cover = features.cover(cloud)
        if cloud_cover < _MAX_COVER:
            weight = (1 - cloud_cover / _MAX_COVER) ** 2
            clear = features.sky & (cloud < _MAX_CLEAR_CLOUD)
            _accumulate(self._colour, expected.bins, clear, [redness, redness * redness], weight)
            _accumulate(self._dirt, expected.cells, features.sky, [cloud - cloud_cover], weight)


def _without_dirt(cloud: Floats, sky: Array, dirt: Floats) -> Floats:
    """Replace the probability of cloud at dirty pixels by that of the clean sky around them."""
    clean = (dirt == 0) * sky.astype(np.float32)
    # Where no clean sky is near, the small added terms lead to the mean of all of it.
    overall = float((cloud * clean).sum()) / max(float(clean.sum()), 1.0)
    around = (cv2.blur(cloud * clean, _FILL_WINDOW) + 0.01 * overall) / (
        cv2.blur(clean, _FILL_WINDOW) + 0.01
    )
    return np.asarray(np.clip(cloud + dirt * (around - cloud), 0, 1))


def _sample(table: Floats, places: tuple[Floats, Floats]) -> Floats:
    """Interpolate a 2-D table at float32 columns and rows."""
    values = table.astype(np.float32)
    return np.asarray(cv2.remap(values, *places, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


def _accumulate(
    sums: Floats, places: tuple[Floats, Floats], chosen: Array, planes: list[Floats], weight: float
) -> None:
    """Add each cell's mean of the chosen pixels to `sums`, in place. Only those cells forget."""
    column, row = (np.rint(place[chosen]).astype(int) for place in places)
    shape, size = sums.shape[1:], sums[0].size
    cell = np.ravel_multi_index((row, column), shape)
    count = np.bincount(cell, minlength=size)
    means = [np.bincount(cell, plane[chosen], size) / np.maximum(count, 1) for plane in planes]
    seen = (count > 0).reshape(shape)
    sums += weight * seen * (np.stack([count > 0, *means]).reshape(sums.shape) - sums / _MEMORY)

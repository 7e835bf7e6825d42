"""Optical flow between two small, square pictures of cloud texture."""

from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.motion.filters import cross_correlation

PATCH = 8  # Pixels. The flow is found for squares of this side, which tile the picture.

_SEARCH_RANGE = 5  # Pixels. The search finds shifts up to about this long without a guess.
_MAX_SHIFT = 22  # Pixels. This is about the fastest wind that `WindTracker` counts, in a minute.
_MIN_CORRELATION = 0.12  # A weaker peak is likely to be chance, and would mislead the search.
# A long shift must also correlate at least this well relative to the best shift of any length.
_MIN_PEAK_SHARE = 0.5


class FlowPicture:
    """A uint8 picture, with 128 where there is no texture, and its spectrum for both its pairs."""

    def __init__(self, grey: Array) -> None:
        texture = grey.astype(np.float32) - 128
        self.grey, self.spectrum, self.norm = grey, cv2.dft(texture), cv2.norm(texture)


class OpticalFlow:
    """Dense inverse search (Kroeger et al. 2016).

    Low cloud can move further than the search reaches. Where the two pictures correlate at a long
    shift, each patch starts from that shift or from none, whichever explains it better.
    """

    def __init__(self) -> None:
        # A search that has once been given a starting flow keeps using one, so there are two.
        self._unguided, self._guided = _create_search(), _create_search()

    def between(self, before: FlowPicture, after: FlowPicture) -> Floats:
        """Estimate how far each patch moves, as (row, column, 2) shifts in x and y in pixels."""
        if (guess := _long_shift(before, after)) is None:
            flow = self._unguided.calc(before.grey, after.grey, None)  # type: ignore[call-overload]
        else:
            start = np.full((*before.grey.shape, 1), complex(*guess), np.complex64)
            flow = self._guided.calc(before.grey, after.grey, start.view(np.float32))
        return np.asarray(flow[PATCH // 2 :: PATCH, PATCH // 2 :: PATCH])


def _create_search() -> cv2.DISOpticalFlow:
    """Make OpenCV's fastest dense inverse search, set to work at the pictures' full resolution."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    search.setPatchSize(PATCH)
    search.setPatchStride(PATCH)
    return search


def _long_shift(before: FlowPicture, after: FlowPicture) -> tuple[int, int] | None:
    """Return the x and y of a strong cross-correlation peak beyond the search's range, if any."""
    middle = len(before.grey) // 2
    within = slice(middle - _MAX_SHIFT, middle + _MAX_SHIFT + 1)
    window = cross_correlation(before.spectrum, after.spectrum)[within, within]
    _, far, _, (x, y) = cv2.minMaxLoc(window, _beyond_search_range())
    min_peak = _MIN_CORRELATION * before.norm * after.norm
    if far <= max(min_peak, _MIN_PEAK_SHARE * cv2.minMaxLoc(window)[1]):
        return None
    return x - _MAX_SHIFT, y - _MAX_SHIFT


@cache
def _beyond_search_range() -> Array:
    """Return a uint8 mask of the shifts that need a guess, with no shift in the middle."""
    shifts = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)
    return np.asarray(np.hypot(shifts[:, None], shifts) > _SEARCH_RANGE, np.uint8)

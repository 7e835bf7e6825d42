"""Dense optical flow between two small, square pictures of cloud texture."""

from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array

_SEARCH_RANGE = 5  # Pixels. The dense search finds shifts up to about this long without a guess.
_MAX_SHIFT = 22  # Pixels. This is about the fastest wind that `WindTracker` counts, in a minute.
_MIN_CORRELATION = 0.12  # A weaker peak is likely to be chance, and not worth a second search.
# A long shift must also correlate at least this well relative to the best shift of any length.
_MIN_PEAK_SHARE = 0.5
_SHIFTS = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)
_BEYOND_SEARCH_RANGE = np.hypot(_SHIFTS[:, None], _SHIFTS) > _SEARCH_RANGE


class OpticalFlow:
    """Dense inverse search (Kroeger et al. 2016).

    Low cloud can move further than the search reaches. Where the two pictures correlate at a long
    shift, a second search starts from it, and each pixel keeps the flow that explains it better.
    """

    def __init__(self) -> None:
        # A search that has once been given a starting flow keeps using one, so there are two.
        self._unguided, self._guided = _create_search(), _create_search()

    def between(self, before: Array, after: Array) -> Array:
        """Estimate how far each pixel moves from `before` to `after`.

        Both are uint8 (height, width), with 128 where there is no texture. The result is (height,
        width, 2), and holds the shifts in x and y in pixels.
        """
        flow: Array = self._unguided.calc(before, after, None)  # type: ignore[call-overload]
        if (guess := _long_shift(before, after)) is None:
            return flow
        start = cv2.merge([np.full(before.shape, part, np.float32) for part in guess])
        guided = self._guided.calc(before, after, start)
        better = _warp_error(before, after, guided) < _warp_error(before, after, flow)
        return cv2.copyTo(guided, better.view(np.uint8), flow)


def _create_search() -> cv2.DISOpticalFlow:
    """Make OpenCV's fastest dense inverse search, set to work at the pictures' full resolution."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    search.setPatchSize(8)
    search.setPatchStride(6)
    return search


def _long_shift(before: Array, after: Array) -> tuple[int, int] | None:
    """Return the x and y of a strong cross-correlation peak beyond the search's range, if any."""
    first, second = (picture.astype(np.float32) - 128 for picture in (before, after))
    spectrum = cv2.mulSpectrums(cv2.dft(second), cv2.dft(first), 0, conjB=True)
    correlation = cv2.idft(spectrum, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT)
    window = correlation.take(_SHIFTS, axis=0).take(_SHIFTS, axis=1)
    far = window * _BEYOND_SEARCH_RANGE
    min_peak = _MIN_CORRELATION * cv2.norm(first) * cv2.norm(second)
    if far.max() <= max(min_peak, _MIN_PEAK_SHARE * window.max()):
        return None
    row, column = divmod(int(far.argmax()), len(_SHIFTS))
    return column - _MAX_SHIFT, row - _MAX_SHIFT


def _warp_error(before: Array, after: Array, flow: Array) -> Array:
    """Compute the local mean absolute error that is left after warping `after` back by `flow`."""
    moved = cv2.remap(after, _pixels(len(after)) + flow, None, cv2.INTER_LINEAR, borderValue=128)
    return cv2.blur(cv2.absdiff(moved, before), (9, 9))


@cache
def _pixels(side: int) -> Array:
    """Return the x and y of each pixel of a square picture, as float32 (row, column, 2)."""
    return np.dstack(np.meshgrid(np.arange(side), np.arange(side))).astype(np.float32)

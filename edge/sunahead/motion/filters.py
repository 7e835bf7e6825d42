"""Blurring and cross-correlating small, square float32 planes, with their set-up kept."""

from functools import cache, lru_cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats


def blur(plane: Floats, sigma: float) -> Floats:
    """Apply a Gaussian of `sigma` pixels. `cv2.GaussianBlur` would make its kernel anew each time.

    A kernel that spans over a third of the plane is faster as a matrix product.
    """
    kernel = _kernel(sigma)
    if plane.ndim == 2 and 3 * len(kernel) > len(plane):
        matrix = _blur_matrix(len(plane), sigma)
        return matrix @ plane @ matrix.T
    return np.asarray(cv2.sepFilter2D(plane, -1, kernel, kernel))


def masked_blur(values: Floats, sky: Floats, sigma: float) -> Floats:
    """Blur a plane that is 0 outside `sky`, using only the pixels inside."""
    return blur(values, sigma) / _blur_weight(sky.astype(bool).tobytes(), len(sky), sigma)


def cross_correlation(before: Array, after: Array) -> Floats:
    """Return the circular cross-correlation of two planes, from their spectra by `cv2.dft`.

    It is indexed by the shift from `before` to `after`, with no shift in the middle. The planes'
    side must be even.
    """
    product = cv2.mulSpectrums(after, before, 0, conjB=True)
    product *= _centring(len(product))
    return np.asarray(cv2.idft(product, product, cv2.DFT_REAL_OUTPUT))


@cache
def _kernel(sigma: float) -> Array:
    """Return a Gaussian that reaches three standard deviations each way."""
    return cv2.getGaussianKernel(round(6 * sigma + 1) | 1, sigma, cv2.CV_32F)


@cache
def _blur_matrix(side: int, sigma: float) -> Floats:
    """Return the matrix that blurs the columns of a plane."""
    return np.asarray(cv2.filter2D(np.eye(side, dtype=np.float32), -1, _kernel(sigma)))


@lru_cache(maxsize=5)  # Five widths are in use, and the sky's outline seldom changes.
def _blur_weight(sky: bytes, side: int, sigma: float) -> Floats:
    """Blur the outline of the sky, which is given as a byte for each pixel."""
    return blur(np.frombuffer(sky, bool).reshape(side, side).astype(np.float32), sigma) + 1e-3


@cache
def _centring(side: int) -> Array:
    """Return factors on a packed spectrum that move its plane by half, and scale the inverse."""
    impulse = np.zeros((side, side), np.float32)
    impulse[side // 2, side // 2] = 1 / side**2
    return cv2.mulSpectrums(np.ones_like(impulse), cv2.dft(impulse), 0)

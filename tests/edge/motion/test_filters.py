import cv2
import numpy as np
import pytest

from sunahead.motion.filters import blur, cross_correlation, masked_blur

PLANE = np.random.default_rng(0).uniform(-1, 1, (64, 64)).astype(np.float32)


@pytest.mark.parametrize("sigma", [0.7, 2, 6])
def test_narrow_and_wide_blurs_are_gaussian_up_to_the_border(sigma):
    np.testing.assert_allclose(
        blur(PLANE, sigma), cv2.GaussianBlur(PLANE, (0, 0), sigma), atol=2e-3
    )


def test_an_even_sky_stays_even_when_its_outline_changes():
    for sky in (np.float32(PLANE > 0), np.float32(PLANE < 0)):
        np.testing.assert_allclose(masked_blur(3 * sky, sky, 2), 3, rtol=0.01)


@pytest.mark.parametrize(("down", "across"), [(0, 0), (5, -12), (-31, 1)])
def test_a_moved_plane_correlates_by_its_whole_energy_at_its_shift(down, across):
    moved = np.roll(PLANE, (down, across), axis=(0, 1))
    _, peak, _, place = cv2.minMaxLoc(cross_correlation(cv2.dft(PLANE), cv2.dft(moved)))
    assert place == (32 + across, 32 + down)
    assert peak == pytest.approx(np.square(PLANE).sum(), rel=1e-4)

"""The wind from the cross-correlation of consecutive frames, which follows fast low cloud.

The static background is subtracted first, since dirt, glare and vignetting correlate best with no
shift at all. Each pair's correlation is resampled from shifts to velocities, so that pairs at any
interval can be averaged over the last minutes.
"""

from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.times import MINUTE
from sunahead.motion.filters import cross_correlation, masked_blur
from sunahead.motion.sky_plane import PIXEL, SIDE, SkyPlane

# Velocities reach 3.5 cloud heights a minute each way, a little past the fastest that is seen.
_VELOCITY_STEP, _STEPS_EACH_WAY = 0.07, 50
_PADDED = 2 * SIDE  # The transform's size, at which no shift wraps around.
_GLARE_SIGMA = 6.0  # Pixels. Smoother structure is glare, and finer structure is cloud.
_BACKGROUND_MINUTES = 10.0  # Cloud passes within this time, and the sun hardly moves.
# The mean correlation keeps this share each minute. More is steadier, and follows a change later.
_DECAY = 0.87
_LONGEST_GAP = 5 * MINUTE  # After a longer one, the background is learned afresh.
# A long shift leaves little overlap, and so a noisy correlation. This share of the plane is added
# to the overlap before dividing by it.
_OVERLAP_PRIOR = 0.2


class CorrelationTracker:
    """Give it each frame in time order. Velocities are east and north, in heights a minute."""

    def __init__(self) -> None:
        self._sum: Floats = np.zeros((2 * _STEPS_EACH_WAY + 1,) * 2, np.float32)
        self._minutes = 0.0
        self._time = -np.inf
        self._background: Floats = np.zeros((SIDE, SIDE), np.float32)
        self._seen, self._frames = np.zeros_like(self._background), 0
        self._spectrum: Floats | None = None

    def add(self, plane: SkyPlane) -> None:
        """Correlate a frame with the one before it."""
        gap, self._time = plane.time - self._time, plane.time
        if not 0 < gap <= _LONGEST_GAP:
            self._seen[:], self._frames, self._spectrum = 0, 0, None
        before, self._spectrum = self._spectrum, self._moving_spectrum(plane, gap / MINUTE)
        if before is None or self._spectrum is None:
            return
        by_shift = cross_correlation(before, self._spectrum)
        by_shift *= _overlap_correction()
        minutes = gap / MINUTE
        zoom = _VELOCITY_STEP * minutes / PIXEL
        corner = SIDE - _STEPS_EACH_WAY * zoom
        to_shift = np.array([[zoom, 0, corner], [0, zoom, corner]])
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        by_velocity = cv2.warpAffine(by_shift, to_shift, self._sum.shape, flags=flags)
        cv2.addWeighted(self._sum, _DECAY**minutes, by_velocity, minutes, 0, self._sum)
        self._minutes = self._minutes * _DECAY**minutes + minutes

    def best_velocity(self) -> tuple[float, float]:
        """Return the velocity that correlates best, refined between grid steps by a parabola."""
        _, peak, _, (x, y) = cv2.minMaxLoc(self._sum[1:-1, 1:-1])
        if peak <= 0:
            return 0.0, 0.0
        row, column = 1 + y, 1 + x
        east = column + _vertex(self._sum[row, column - 1 : column + 2])
        north = row + _vertex(self._sum[row - 1 : row + 2, column])
        return (east - _STEPS_EACH_WAY) * _VELOCITY_STEP, (north - _STEPS_EACH_WAY) * _VELOCITY_STEP

    def confidence(self, east: float, north: float) -> float:
        """Return the recent frames' mean correlation at a velocity, from 0 to 1.

        One minute of no correlation is counted in, so that a single pair cannot be sure.
        """
        place = _STEPS_EACH_WAY + east / _VELOCITY_STEP, _STEPS_EACH_WAY + north / _VELOCITY_STEP
        total = float(cv2.getRectSubPix(self._sum, (1, 1), place).item())
        return min(max(total / (self._minutes + 1), 0.0), 1.0)

    def _moving_spectrum(self, plane: SkyPlane, minutes: float) -> Floats | None:
        """Update the background, and return the spectrum of what differs from it, at unit norm."""
        sky, texture = plane.sky, plane.texture
        change = (texture - masked_blur(texture, sky, _GLARE_SIGMA) - self._background) * sky
        moving = change * (self._seen > 0.3)
        self._frames += 1
        rate = max(1 / self._frames, min(minutes / _BACKGROUND_MINUTES, 0.5))
        self._background += change - (1 - rate) * moving
        self._seen += rate * (sky - self._seen)
        energy = moving * moving
        if not (mean_energy := cv2.mean(energy)[0]) > 0:
            return None
        # Evening out the contrast keeps the bright cloud near the sun from outvoting the rest.
        moving /= np.sqrt(masked_blur(energy, sky, _GLARE_SIGMA) + 0.25 * mean_energy)
        padded = np.zeros((_PADDED, _PADDED), np.float32)
        padded[:SIDE, :SIDE] = moving / cv2.norm(moving)
        return np.asarray(cv2.dft(padded, padded, nonzeroRows=SIDE))


def _vertex(three: Floats) -> float:
    """Return the offset from the middle value of the peak of a parabola through three."""
    before, middle, after = three.tolist()
    bend = before - 2 * middle + after
    return float(min(max((before - after) / (2 * bend), -1), 1)) if bend < 0 else 0.0


@cache
def _overlap_correction() -> Floats:
    """Return the factor for each shift that makes up for the part of the plane that it loses."""
    along = 1 - np.abs(np.arange(_PADDED, dtype=np.float32) - SIDE) / SIDE
    return np.asarray((1 + _OVERLAP_PRIOR) / (np.outer(along, along) + _OVERLAP_PRIOR))

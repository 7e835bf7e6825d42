"""How far ahead, and how sharply, today's sky can be predicted. It needs no sensor.

Every direction is treated as a sun. For a few horizons, an online ridge regression predicts each
pixel's nRBR from an earlier frame, moved downwind and blurred by several widths. Each new frame
then scores hundreds of such predictions.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.times import MINUTE
from sunahead.motion.filters import masked_blur
from sunahead.motion.sky_plane import PIXEL, SIDE, SkyPlane

HORIZONS = (1, 2, 4, 6, 10)  # Minutes.

_SIGMAS = (0.7, 2.0, 5.0)  # Pixels of blur: for a cloud's edge, a cloud, and a group of clouds.
_MEAN_MINUTES = 20.0  # Each pixel's recent mean stands for what does not move.
_HALF_LIFE = 15.0  # Minutes. A sky keeps its character for about this long.
_ALPHA = 1e-5  # The ridge penalty, as a mean squared nRBR. It is about that of sensor noise.
_STRIDE = 3  # Neighbouring pixels say the same, so only every third row and column is scored.
_SCORED = np.s_[1::_STRIDE, 1::_STRIDE]
# Minutes. Consecutive frames also say much the same, so only every second one is predicted from.
_MIN_SOURCE_GAP = 1.5
_GUESS_MINUTES = 3.0  # With no evidence yet, predictability is taken to fall by e in this time.


@dataclass(frozen=True)
class _Source:
    """A frame to predict from: its departures from the mean at each blur, and the wind then."""

    time: float
    blurred: Array  # (row, column, blur), and a spare plane, since OpenCV remaps four faster.
    nrbr: Floats  # This and the next two are flat, and hold only the scored pixels.
    mean: Floats
    sky: Array
    velocity: tuple[float, float]


class _Regression:
    """The ridge regression of one horizon, from the three blurs to the target."""

    def __init__(self) -> None:
        self._sums = np.zeros((len(_SIGMAS) + 1,) * 2)  # The fading mean products, target last.
        self.count = 0.0  # The fading number of frames.

    def fade(self, share: float) -> None:
        """Keep this share of the evidence."""
        self._sums *= share
        self.count *= share

    def learn(self, rows: Floats) -> None:
        """Take in one frame's (pixel, 4) blurs and target."""
        self._sums += rows.T @ rows / len(rows)
        self.count += 1

    def fit(self) -> tuple[tuple[float, float, float], float]:
        """Return the blurs' weights, and the share of the target's variance that they explain.

        The normal equations are solved by Gaussian elimination, which at this size is several
        times faster in Python's floats than in NumPy.
        """
        (aa, ab, ac, ay), (_, bb, bc, by), (_, _, cc, cy), (_, _, _, yy) = self._sums.tolist()
        penalty = _ALPHA * (1 + self.count)
        aa, bb, cc, yy = aa + penalty, bb + penalty, cc + penalty, yy + penalty
        bb, bc, by = bb - ab * ab / aa, bc - ab * ac / aa, by - ab * ay / aa
        cc, cy = cc - ac * ac / aa - bc * bc / bb, cy - ac * ay / aa - bc * by / bb
        c = cy / cc
        b = (by - bc * c) / bb
        a = (ay - ab * b - ac * c) / aa
        return (a, b, c), (ay * ay / aa + by * by / bb + cy * cy / cc) / yy


class Predictability:
    """Give it a frame a minute in time order, with the wind in cloud heights a minute.

    With `keep_score`, it fills `squared_errors`, which is (horizon, 2): the total of its
    predictions, each made before learning from it, and that of persistence.
    """

    def __init__(self, *, keep_score: bool = False) -> None:
        self._sources: deque[_Source] = deque(maxlen=math.ceil(max(HORIZONS) / _MIN_SOURCE_GAP))
        self._time: float | None = None
        self._mean: Floats = np.zeros((SIDE, SIDE), np.float32)
        self._weight = np.zeros_like(self._mean)
        self._regressions = {horizon: _Regression() for horizon in HORIZONS}
        self._keep_score, self.squared_errors = keep_score, np.zeros((len(HORIZONS), 2))

    def add(self, plane: SkyPlane, velocity: tuple[float, float]) -> None:
        """Learn from the predictions for this frame, and keep it to predict from if one is due."""
        time, nrbr, sky = plane.time, plane.nrbr, plane.sky
        minutes, self._time = 1.0 if self._time is None else (time - self._time) / MINUTE, time
        now, seen = nrbr[_SCORED].flatten(), sky[_SCORED].ravel() > 0
        by_age = {round((time - source.time) / MINUTE): source for source in self._sources}
        for horizon, regression in self._regressions.items():
            regression.fade(0.5 ** (minutes / _HALF_LIFE))
            if horizon in by_age:
                self._learn(horizon, by_age[horizon], time, now, seen)

        self._weight = self._weight * math.exp(-minutes / _MEAN_MINUTES) + sky
        self._mean += sky * (nrbr - self._mean) / np.maximum(self._weight, 1)
        if not self._sources or time - self._sources[-1].time >= _MIN_SOURCE_GAP * MINUTE:
            departure, mean = (nrbr - self._mean) * sky, self._mean[_SCORED].flatten()
            blurred = cv2.merge([*(masked_blur(departure, sky, sigma) for sigma in _SIGMAS), sky])
            self._sources.append(_Source(time, blurred, now, mean, seen, velocity))

    def at(self, minutes: Floats) -> tuple[Floats, Floats]:
        """Return the explained share of variance so far ahead, and the sharpest blur's weight."""
        fits = {horizon: one.fit() for horizon, one in self._regressions.items() if one.count > 1}
        if not fits:
            guess = np.exp(-minutes / _GUESS_MINUTES)
            return guess, guess / len(_SIGMAS)
        horizons = list(fits)
        explained = [min(share, 1) for _, share in fits.values()]
        sharpness = [min(max(weights[0], 0), 1) for weights, _ in fits.values()]
        # Past the longest horizon that has been scored, both are taken to fall with the distance.
        beyond = np.minimum(horizons[-1] / minutes, 1)
        return (
            beyond * np.interp(minutes, horizons, explained),
            beyond * np.interp(minutes, horizons, sharpness),
        )

    def _learn(self, horizon: int, source: _Source, time: float, nrbr: Floats, sky: Array) -> None:
        """Compare a new frame's scored pixels with an earlier frame, where both show sky."""
        rows, both = _advected(source, time), source.sky & sky
        rows[:, -1] = nrbr - source.mean
        if not len(rows := rows.compress(both, axis=0)):
            return
        if self._keep_score:
            weights, _ = self._regressions[horizon].fit()
            errors = rows @ (*weights, -1), (nrbr - source.nrbr)[both]
            self.squared_errors[HORIZONS.index(horizon)] += np.square(errors).mean(axis=1)
        self._regressions[horizon].learn(rows)


def _advected(source: _Source, time: float) -> Array:
    """Move a source's blurs downwind until `time`, by backward advection, to the scored pixels."""
    shift = complex(*source.velocity) * float(time - source.time) / MINUTE / PIXEL
    upwind = (_scored_places() - shift).view(np.float32)
    return np.asarray(cv2.remap(source.blurred, upwind, None, cv2.INTER_LINEAR)[0])


@cache
def _scored_places() -> Array:
    """Return the scored pixels as (1, pixel, 1) complex numbers, whose parts are x and y."""
    y, x = np.indices((SIDE, SIDE))
    return np.asarray(x + 1j * y, np.complex64)[_SCORED].reshape(1, -1, 1)

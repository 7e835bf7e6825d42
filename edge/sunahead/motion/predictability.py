"""How far ahead, and how sharply, today's sky can be predicted. It needs no sensor.

Every direction is treated as a sun. For a few horizons, an online ridge regression predicts each
pixel's nRBR from an earlier frame, moved downwind and blurred by several widths. Each new frame
then scores thousands of such predictions.
"""

import math
from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.times import MINUTE
from sunahead.motion.sky_plane import PIXEL, SIDE, SkyPlane, masked_blur

HORIZONS = (1, 2, 4, 6, 10)  # Minutes.

_SIGMAS = (0.7, 2.0, 5.0)  # Pixels of blur: for a cloud's edge, a cloud, and a group of clouds.
_MEAN_MINUTES = 20.0  # Each pixel's recent mean stands for what does not move.
_HALF_LIFE = 15.0  # Minutes. A sky keeps its character for about this long.
_ALPHA = 1e-5  # The ridge penalty, as a mean squared nRBR. It is about that of sensor noise.
_PENALTY = _ALPHA * np.eye(len(_SIGMAS))
_STRIDE = 2  # Neighbouring pixels say the same, so only every second row and column is scored.
_SCORED = np.s_[::_STRIDE, ::_STRIDE]
_GUESS_MINUTES = 3.0  # With no evidence yet, predictability is taken to fall by e in this time.


@dataclass(frozen=True)
class _Source:
    """A frame to predict from: its departures from the mean at each blur, and the wind then."""

    time: float
    blurred: Floats  # (row, column, blur), followed by a plane that is 1 where sky was seen.
    scored: Floats  # (3, pixel): the nRBR, its recent mean and the sky, at the scored pixels.
    velocity: tuple[float, float]


class Predictability:
    """Give it a frame a minute in time order, with the wind in cloud heights a minute.

    `squared_errors` is (horizon, 2): the total of its predictions, each made before learning from
    it, and that of persistence.
    """

    def __init__(self) -> None:
        self._sources: deque[_Source] = deque(maxlen=max(HORIZONS) + 1)
        self._mean: Floats = np.zeros((SIDE, SIDE), np.float32)
        self._weight = np.zeros_like(self._mean)
        # The fading mean products of the blurs and the target, which comes last, for each horizon.
        self._sums = np.zeros((len(HORIZONS), len(_SIGMAS) + 1, len(_SIGMAS) + 1))
        self._counts = np.zeros(len(HORIZONS))
        self._weights: Floats = np.zeros((len(HORIZONS), len(_SIGMAS)))
        self.squared_errors = np.zeros((len(HORIZONS), 2))

    def add(self, plane: SkyPlane, velocity: tuple[float, float]) -> None:
        """Score and learn from the predictions for this frame, and keep it to predict from."""
        nrbr, sky = plane.nrbr, plane.sky
        minutes = (plane.time - self._sources[-1].time) / MINUTE if self._sources else 1.0
        fading = 0.5 ** (minutes / _HALF_LIFE)
        self._sums *= fading
        self._counts *= fading
        due = {
            HORIZONS.index(horizon): source
            for source in self._sources
            if (horizon := round((plane.time - source.time) / MINUTE)) in HORIZONS
        }
        if due:
            self._learn(list(due), list(due.values()), plane.time, nrbr, sky)
        penalty = (1 + self._counts)[:, None, None] * _PENALTY
        solved = np.linalg.solve(self._sums[:, :-1, :-1] + penalty, self._sums[:, :-1, -1:])
        self._weights = solved[..., 0]

        self._weight = self._weight * math.exp(-minutes / _MEAN_MINUTES) + sky
        self._mean = self._mean + sky * (nrbr - self._mean) / np.maximum(self._weight, 1)
        departure = (nrbr - self._mean) * sky
        blurred = cv2.merge([*(masked_blur(departure, sky, sigma) for sigma in _SIGMAS), sky])
        scored = np.array([part[_SCORED] for part in (nrbr, self._mean, sky)]).reshape(3, -1)
        self._sources.append(_Source(plane.time, np.asarray(blurred), scored, velocity))

    def at(self, minutes: Floats) -> tuple[Floats, Floats]:
        """Return the explained share of variance so far ahead, and the sharpest blur's weight."""
        explained = (self._weights * self._sums[:, :-1, -1]).sum(axis=1)
        known = self._counts > 1
        if not known.any():
            guess = np.exp(-minutes / _GUESS_MINUTES)
            return guess, guess / len(_SIGMAS)
        share = explained / (self._sums[:, -1, -1] + _ALPHA * (1 + self._counts))
        horizons = np.array(HORIZONS)[known]
        # Past the longest horizon that has been scored, both are taken to fall with the distance.
        beyond = np.minimum(horizons[-1] / minutes, 1)
        return (
            beyond * np.interp(minutes, horizons, share[known].clip(0, 1)),
            beyond * np.interp(minutes, horizons, self._weights[known, 0].clip(0, 1)),
        )

    def _learn(
        self, numbers: list[int], sources: list[_Source], time: float, nrbr: Floats, sky: Floats
    ) -> None:
        """Compare a new frame with one source for each of the numbered horizons, all at once."""
        earlier, mean, seen = np.array([source.scored for source in sources]).swapaxes(0, 1)
        now, both = nrbr[_SCORED].ravel(), seen * sky[_SCORED].ravel()
        rows = np.array([_advected(source, time) for source in sources])
        columns = rows.reshape(*both.shape, -1).swapaxes(1, 2).copy()  # (horizon, blur, pixel)
        columns[:, -1] = now - mean
        pixels = both.sum(axis=1)
        shares = both / np.maximum(pixels, 1)[:, None]
        products = (columns * shares[:, None]) @ columns.swapaxes(1, 2)
        residual = np.concatenate([self._weights[numbers], np.full((len(numbers), 1), -1)], axis=1)
        ours = np.einsum("hi,hij,hj->h", residual, products, residual)
        persistence = np.einsum("hp,hp->h", shares, (now - earlier) ** 2)
        self.squared_errors[numbers] += np.array([ours, persistence]).T
        self._sums[numbers] += products
        self._counts[numbers] += pixels > 0


def _advected(source: _Source, time: float) -> Array:
    """Move a source's blurs downwind until `time`, by backward advection, to the scored pixels."""
    east, north = (part * (time - source.time) / MINUTE / PIXEL for part in source.velocity)
    backward = np.array([[_STRIDE, 0, -east], [0, _STRIDE, -north]])
    size, flags = (SIDE // _STRIDE,) * 2, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(source.blurred, backward, size, flags=flags)

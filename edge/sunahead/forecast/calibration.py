"""Keeping the band and the ramp probabilities true to what the site then measures.

Each edge of the band widens a little when a measurement passes it and narrows when none does
(quantile tracking), apart for each lead and for calm, middling and wild skies.
"""

import math
from collections import deque

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.bands import Band
from sunahead.forecast.horizon import LEADS
from sunahead.forecast.ledger import Ledger
from sunahead.heads import sigmoid
from sunahead.times import MINUTE

_TAIL = 0.1
_REGIMES = (0.04, 0.2)  # the band's width, in clear-sky index, between one regime and the next
_BAND_RATE, _RAMP_RATE = 0.005, 0.003
_MOST_STRETCH, _MOST_BIAS = math.log(8), 1.5
# The band always holds the forecast, which is a mean. Under a skewed sky that can keep one edge
# from ever being passed often enough, and then the other makes up the total.
_COUPLING = 3.0
_EACH_LEAD = np.arange(LEADS)


class Calibration:
    """For one method. Call `learn` with each trusted reading, then `apply`."""

    def __init__(self, ramp: float) -> None:
        self.stretch = np.zeros((len(_REGIMES) + 1, LEADS, 2))  # logarithms
        self.ramp_bias = np.zeros(2)
        self._ramp = ramp
        self._notes = Ledger(6)
        self._readings: deque[tuple[int, float]] = deque(maxlen=LEADS)

    def apply(self, minute: int, index: Floats, raw: Band, now: float | None) -> Band:
        """The calibrated band. `now` is the latest index, if it is sound enough to learn from."""
        regime = np.searchsorted(_REGIMES, raw.reach.sum(axis=1))
        band = Band(raw.reach * np.exp(self.stretch[regime, _EACH_LEAD]), raw.ramp + self.ramp_bias)
        if now is not None:
            edges = index[:, None] + band.reach * (-1, 1)
            notes = [edges, regime, np.full(LEADS, now), sigmoid(band.ramp)]
            self._notes.write(minute, np.column_stack(notes))
        return band

    def learn(self, minute: int, index: float) -> None:
        """Take in the index measured at `minute`."""
        notes, made = self._notes.due(minute)
        passed = np.column_stack([index < notes[:, 0], index > notes[:, 1]])
        excess = passed - _TAIL + _COUPLING * (passed.sum(axis=1, keepdims=True) - 2 * _TAIL)
        self.stretch[notes[:, 2].astype(int), _EACH_LEAD] += _BAND_RATE * excess * made[:, None]
        self.stretch.clip(-_MOST_STRETCH, _MOST_STRETCH, out=self.stretch)

        self._readings.append((minute, index))
        first = self._readings[0][0]
        if made[-1] and len(self._readings) == LEADS and first == minute - (LEADS - 1) * MINUTE:
            changes = [value - notes[-1, 3] for _, value in self._readings]
            happened = np.array([min(changes) <= -self._ramp, max(changes) >= self._ramp])
            self.ramp_bias += _RAMP_RATE * (happened - notes[-1, 4:])
            self.ramp_bias.clip(-_MOST_BIAS, _MOST_BIAS, out=self.ramp_bias)

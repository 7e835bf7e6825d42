"""How the published forecasts have done lately, for the health topic."""

from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.horizon import LEADS
from sunahead.forecast.ledger import Ledger

_KEEP = 0.5 ** (1 / 2000)  # a half-life of about three days of daylight
_FEWEST = 30  # scored minutes at every lead, before any figure is given
_STEADY = 0.005  # of full scale: where persistence errs less, a ratio to it says nothing


@dataclass(frozen=True)
class Standing:
    """Mean RMSE skill over smart persistence, and the share of readings from p10 to p90."""

    skill: float | None
    coverage: float | None
    minutes: int


class TrackRecord:
    """Fading sums for each lead: count, hits, and our and persistence's squared errors."""

    def __init__(self) -> None:
        self.sums = np.zeros((4, LEADS))
        self._notes = Ledger(4)

    def note(self, minute: int, index: Floats, low: Floats, high: Floats, now: float) -> None:
        """Remember a published forecast, and the reading that it started from."""
        self._notes.write(minute, np.column_stack([index, low, high, np.full(LEADS, now)]))

    def learn(self, minute: int, index: float, weight: float) -> None:
        """Score the forecasts that were about `minute`."""
        notes, made = self._notes.due(minute)
        forecast, low, high, persisted = notes.T
        errors = weight * (forecast - index) ** 2, weight * (persisted - index) ** 2
        self.sums *= _KEEP
        self.sums += made * np.array([made, (low <= index) & (index <= high), *errors])

    def standing(self) -> Standing:
        """The figures now."""
        count, hits, ours, theirs = self.sums
        if count.min() < _FEWEST:
            return Standing(None, None, round(count.min()))
        changing = np.sqrt(theirs / count).mean() > _STEADY and theirs.min() > 0
        skill = float(np.mean(1 - np.sqrt(ours / theirs))) if changing else None
        return Standing(skill, float(hits.sum() / count.sum()), round(count.min()))

"""How the published forecasts have done lately, for the health topic."""

from dataclasses import dataclass

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.postprocess.pending import PendingForecasts

_DECAY = 0.5 ** (1 / 2000)  # This is a half-life of about three days of daylight.
FEWEST_MINUTES = 30  # With fewer scored minutes at any lead, the figures would be noise.
# Where persistence errs by less than this share of full scale, a ratio to it says nothing.
STEADY = 0.005


@dataclass(frozen=True)
class RecentScores:
    """Mean RMSE skill over smart persistence, and the share of readings from p10 to p90."""

    skill: float | None
    coverage: float | None
    minutes: int


class TrackRecord:
    """Scores each published forecast when its measurement arrives.

    `sums` holds four fading sums for each lead: the count, the readings inside the band, our
    squared error, and that of smart persistence.
    """

    def __init__(self) -> None:
        self.sums = np.zeros((4, LEADS))
        self._pending = PendingForecasts(forecast=(), low=(), high=(), now=())

    def add(self, minute: int, forecast: Floats, low: Floats, high: Floats, now: float) -> None:
        """Remember a published forecast and the reading it started from, as clear-sky index."""
        self._pending.add(minute, forecast=forecast, low=low, high=high, now=now)

    def learn(self, minute: int, clearsky_index: float, weight: float, bound: float | None) -> None:
        """Score the forecasts that were made for `minute`.

        Where the reading was only a lower `bound`, a forecast is wrong by as much as it is below.
        """
        due, valid = self._pending.due(minute)
        if bound is not None:
            clearsky_index = bound
            for name in due.dtype.names or ():
                due[name] = np.minimum(due[name], bound)
        inside = (due["low"] <= clearsky_index) & (clearsky_index <= due["high"])
        errors = [weight * (due[name] - clearsky_index) ** 2 for name in ("forecast", "now")]
        self.sums *= _DECAY
        self.sums += valid * np.array([valid, inside, *errors])

    def scores(self) -> RecentScores:
        """Return the figures as they stand now."""
        count, inside, ours, persistence = self.sums
        if count.min() < FEWEST_MINUTES:
            return RecentScores(None, None, round(count.min()))
        changing = np.sqrt(persistence / count).mean() > STEADY and persistence.min() > 0
        skill = float(np.mean(1 - np.sqrt(ours / persistence))) if changing else None
        return RecentScores(skill, float(inside.sum() / count.sum()), round(count.min()))

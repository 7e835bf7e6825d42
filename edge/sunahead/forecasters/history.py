"""The sensor's recent clear-sky indices, and the statistics that describe them."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.times import MINUTE

# The spans of the statistics, in readings. They roughly double, from a few minutes to two hours.
# The pretrained perceptrons were fitted to exactly these.
LENGTH = 120
_SHORT_SPANS, _LONG_SPANS = (3, 6, 12), (30, LENGTH)
# After a longer gap the sky has changed so much that older readings would mislead.
_LONGEST_GAP = 10 * MINUTE

# The levels to which the sky may return: the previous reading, and the mean over each span.
REVERSION_LEVELS = ("previous", *(f"mean_{span}" for span in (*_SHORT_SPANS, *_LONG_SPANS)))


@dataclass(frozen=True)
class RecentReadings:
    """Statistics of the recent readings, all in clear-sky index.

    `short` describes the last 12 readings, and `long` the last two hours. For each span they hold
    the mean, the lowest and the highest value, less `latest`, and the square root of the mean step.
    `reversion` holds the distance from `latest` to each of `REVERSION_LEVELS`. Among the last
    five readings, `trend` is the mean of the two newest steps and `roughness` the mean change from
    one step to the next. Two readings have no trend, and their step is their roughness.
    """

    latest: float
    short: Floats
    long: Floats
    reversion: Mapping[str, float]
    trend: float
    roughness: float

    @classmethod
    def of(cls, clearsky_indices: Floats) -> "RecentReadings":
        """Describe one or more readings, which are given newest first."""
        latest = float(clearsky_indices[0])
        change = clearsky_indices[:LENGTH] - latest
        # For so few values, lists are faster than arrays.
        values, steps = change.tolist(), np.abs(change[1:] - change[:-1]).tolist()
        spans = [_span(values[:span], steps[: span - 1]) for span in (*_SHORT_SPANS, *_LONG_SPANS)]
        lags = [values[min(lag, len(values) - 1)] for lag in (1, 2, 3)]
        scarcity = 1 / min(len(values), _SHORT_SPANS[-1])
        short = np.array([latest, scarcity, *lags, *chain(*spans[: len(_SHORT_SPANS)])])
        long = np.array([math.log(len(values)), *chain(*spans[len(_SHORT_SPANS) :])])
        reversion = zip(REVERSION_LEVELS, [lags[0], *(span[0] for span in spans)], strict=True)
        newest, trend = values[:5], -values[2] / 2 if len(values) > 2 else 0.0
        bends = [a - 2 * b + c for a, b, c in zip(newest, newest[1:], newest[2:], strict=False)]
        roughness = sum(map(abs, bends)) / len(bends) if bends else abs(newest[-1])
        return cls(latest, short, long, dict(reversion), trend, roughness)

    @property
    def mean_step(self) -> float:
        """The mean absolute step among the last 12 readings."""
        return float(self.short[-3]) ** 2

    @property
    def lowest(self) -> float:
        """The lowest of the last 12 readings, less `latest`."""
        return float(self.short[-2])

    @property
    def highest(self) -> float:
        """The highest of the last 12 readings, less `latest`."""
        return float(self.short[-1])


def _span(values: list[float], steps: list[float]) -> tuple[float, float, float, float]:
    """Return the mean, the root of the mean step, the lowest and the highest of some readings."""
    mean_step = sum(steps) / max(len(steps), 1)
    return sum(values) / len(values), math.sqrt(mean_step), min(values), max(values)


class ReadingHistory:
    """The last 120 readings. A short gap is closed up, and a long one starts a new history."""

    def __init__(self) -> None:
        self._clearsky_indices: deque[float] = deque(maxlen=LENGTH)
        self._time = 0

    def continues_at(self, time: int, span: int = 1) -> bool:
        """Return whether a mean over the `span` minutes before `time` would extend this history."""
        return 0 < time - self._time <= max(_LONGEST_GAP, 2 * span * MINUTE) + (span - 1) * MINUTE

    def add(self, time: int, clearsky_index: float, span: int = 1) -> None:
        """Take in the mean over the `span` minutes that end at `time`."""
        if not self.continues_at(time, span):
            self.clear()
        self._clearsky_indices.appendleft(clearsky_index)
        self._time = time

    def forget_latest(self, count: int) -> None:
        """Forget the newest readings, which have turned out to be false."""
        for _ in range(min(count, len(self._clearsky_indices))):
            self._clearsky_indices.popleft()

    def clear(self) -> None:
        """Forget every reading."""
        self._clearsky_indices.clear()

    def latest_before(self, time: int, within: int) -> float | None:
        """Return the newest reading, if it was added at most `within` minutes before `time`."""
        recent = self._clearsky_indices and 0 < time - self._time <= within * MINUTE
        return self._clearsky_indices[0] if recent else None

    def describe(self) -> RecentReadings:
        """Return the statistics of the readings, of which there must be at least one."""
        return RecentReadings.of(np.array(self._clearsky_indices))

"""The sensor's recent clear-sky indices, and the features that describe them."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead.times import MINUTE

LENGTH = 120  # readings
_LONGEST_GAP = 10 * MINUTE
_SHORT, _LONG = (3, 6, 12), (30, LENGTH)  # spans in readings


@dataclass(frozen=True)
class Recent:
    """`short` describes the last 12 readings and `long` up to two hours; `pulls` are the
    differences from the latest of the one before and of the means over each span."""

    latest: float
    short: Floats
    long: Floats
    pulls: Floats

    @classmethod
    def of(cls, indices: Floats) -> "Recent":
        """From one or more indices, newest first."""
        latest = float(indices[0])
        change = indices[:LENGTH] - latest
        last = np.minimum([*_SHORT, *_LONG], len(change)) - 1
        means = np.cumsum(change)[last] / (last + 1)
        steps = np.sqrt(np.cumsum(np.abs(np.diff(change, prepend=0)))[last] / np.maximum(last, 1))
        spans = np.column_stack(
            [means, steps, np.minimum.accumulate(change)[last], np.maximum.accumulate(change)[last]]
        )
        lags = change[np.minimum([1, 2, 3], len(change) - 1)]
        short = np.hstack([latest, 1 / min(len(change), _SHORT[-1]), lags, *spans[: len(_SHORT)]])
        long = np.hstack([np.log(len(change)), *spans[len(_SHORT) :]])
        return cls(latest, short, long, np.hstack([lags[0], means]))


class History:
    """Short gaps are closed up; a long one begins a new history."""

    def __init__(self) -> None:
        self._indices: deque[float] = deque(maxlen=LENGTH)
        self._minute = 0

    def add(self, minute: int, index: float) -> None:
        """Take in the reading of the minute that ends at `minute`."""
        if not 0 < minute - self._minute <= _LONGEST_GAP:
            self.clear()
        self._indices.appendleft(index)
        self._minute = minute

    def clear(self) -> None:
        """Forget every reading."""
        self._indices.clear()

    def recent(self, minute: int, within: int) -> Recent | None:
        """The features, if the last reading is at most `within` minutes older than `minute`."""
        if self._indices and 0 <= minute - self._minute <= within * MINUTE:
            return Recent.of(np.array(self._indices))
        return None

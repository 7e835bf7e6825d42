"""Sparing the card: the files that change all day take turns at one write an hour."""

from collections import deque
from collections.abc import Callable

from sunahead.core.times import HOUR


class HourlyWrite:
    """Gives each hour's one write to the file that has waited longest and has something new.

    Each of `writers` writes its file if it has something new, and returns whether it had.
    """

    def __init__(self, monotonic: Callable[[], float], *writers: Callable[[], bool]) -> None:
        self._monotonic, self._writers = monotonic, deque(writers)
        self._due = monotonic() + HOUR

    def run_when_due(self) -> None:
        """Make the hour's write, unless an hour has not yet passed since the last."""
        if self._monotonic() < self._due:
            return
        self._due = self._monotonic() + HOUR
        for write in list(self._writers):
            self._writers.rotate(-1)  # This comes first, so that one that raises loses its turn.
            if write():
                return

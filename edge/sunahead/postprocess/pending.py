"""Remembering what was forecast until the measurement for it arrives."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sunahead.core.arrays import Array
from sunahead.core.horizon import LEADS
from sunahead.core.times import MINUTE

_LEADS = np.arange(1, 1 + LEADS)
# A slow reading scores forecasts for minutes that ended up to half an hour before it came.
_SLOTS = LEADS + 30


class PendingForecasts:
    """A ring buffer of named values from each recent forecast."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        """Each keyword names a value, and gives its shape at one lead: () for a number."""
        self._ring = np.zeros((_SLOTS, LEADS), [(name, float, s) for name, s in shapes.items()])
        self._fields = {name: self._ring[name] for name in shapes}
        self._issued = np.full(_SLOTS, -1)

    def add(self, minute: int, **values: ArrayLike) -> None:
        """Keep the values of the forecast issued at `minute`. Each is broadcast over the leads."""
        number = minute // MINUTE
        slot = number % _SLOTS
        self._issued[slot] = number
        for name, field in self._fields.items():
            field[slot] = values[name]

    def due(self, minute: int) -> tuple[Array, Array]:
        """Return a record for each lead of what was forecast for `minute`, and which are real."""
        numbers, slots, places = _due_places(minute // MINUTE)
        return self._ring.take(places), self._issued[slots] == numbers


@lru_cache(maxsize=1)  # Every buffer is asked about the same minute.
def _due_places(number: int) -> tuple[Array, Array, Array]:
    """Return for each lead the minute of its forecast, that minute's slot, and the flat index."""
    numbers = number - _LEADS
    slots = numbers % _SLOTS
    return numbers, slots, slots * LEADS + _LEADS - 1

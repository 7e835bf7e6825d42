"""Remembering what was forecast until the measurement for it arrives."""

import numpy as np

from sunahead.arrays import Array, Floats
from sunahead.forecast.horizon import LEADS
from sunahead.times import MINUTE

_LEADS = np.arange(1, 1 + LEADS)


class Ledger:
    """A ring of the last 15 minutes' (lead, column) notes."""

    def __init__(self, columns: int) -> None:
        self._notes = np.zeros((LEADS, LEADS, columns))
        self._issued = np.full(LEADS, -1)

    def write(self, minute: int, notes: Floats) -> None:
        """Keep the notes of the forecast issued at `minute`."""
        number = minute // MINUTE
        self._notes[number % LEADS], self._issued[number % LEADS] = notes, number

    def due(self, minute: int) -> tuple[Floats, Array]:
        """For each lead, the note that was about `minute`, and whether there is one."""
        numbers = minute // MINUTE - _LEADS
        slots = numbers % LEADS
        return self._notes[slots, _LEADS - 1], self._issued[slots] == numbers

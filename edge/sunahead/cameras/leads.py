"""How long before it is needed a capture must start."""

from collections import deque

# All are in seconds. A shorter lead gives a fresher frame, and a longer one lets a slow camera
# finish. The first capture's duration is not yet known.
_MIN_LEAD, _FIRST_LEAD, _MAX_LEAD = 3.0, 20.0, 45.0


class Leads:
    """Remembers how long recent captures took. A cold one had to start its process first."""

    def __init__(self) -> None:
        self._cold: deque[float] = deque(maxlen=10)
        self._warm: deque[float] = deque(maxlen=10)

    def add(self, seconds: float, cold: bool) -> None:
        """Note the duration of a capture."""
        (self._cold if cold else self._warm).append(seconds)

    def needed(self, *, cold: bool) -> float:
        """Return the seconds that a capture must be given, judging by recent ones."""
        durations = list(self._warm)
        if cold or not durations:
            durations += self._cold
        # The margin, a quarter plus two seconds, covers a capture that is slower than the recent
        # ones.
        needed = 1.25 * max(durations) + 2 if durations else _FIRST_LEAD
        return min(max(needed, _MIN_LEAD), _MAX_LEAD)

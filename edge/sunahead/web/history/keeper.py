"""Gathering each minute's results, and storing them by the hour."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import TypeVar

from sunahead.core.arrays import Floats
from sunahead.core.forecast import Forecast
from sunahead.core.horizon import MIN_SCORED_ELEVATION
from sunahead.core.reading import Quantity
from sunahead.core.times import DAY
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.solar.sun import SunTable
from sunahead.web.history.records import (
    FORMAT,
    KEPT_LEADS,
    HourRecord,
    HourSummary,
    IssuedMinute,
    IssuedValues,
    MeasuredMean,
    Quantiles,
)
from sunahead.web.history.scoring import RunningScore
from sunahead.web.history.site_time import SiteTime
from sunahead.web.history.store import HistoryStore

log = logging.getLogger(__name__)

_HIGH_SUN = math.sin(math.radians(MIN_SCORED_ELEVATION))
_MAX_UNSAVED_HOURS = 6  # So many wait for a card that is full, at about 100 kB of memory each.

_Record = TypeVar("_Record", bound=HourSummary)


class History:
    """A site's issued forecasts, readings and scores.

    `add`, `store_closed_hours` and `save` belong to the cycle's thread, and the rest may be called
    on any. `trouble` says why the last hours could not be stored. `without_camera` is the engine's
    method of that name.
    """

    def __init__(
        self,
        store: HistoryStore,
        sun: SunTable,
        without_camera: Callable[[IndexForecast], IndexForecast],
    ) -> None:
        self._store, self._without_camera, self.site = store, without_camera, sun.site
        self.time = SiteTime.of(self.site.location)
        self.quantities: tuple[Quantity, ...] = ("power_kw", "ghi") if self.site.plant else ("ghi",)
        self._scores = {quantity: RunningScore(quantity, sun) for quantity in self.quantities}
        self._unsaved: deque[HourRecord] = deque(maxlen=_MAX_UNSAVED_HOURS)
        self._lock = threading.Lock()
        self._hour_start = 0
        self._start_hour()
        self.trouble: str | None = None

    def add(self, index_forecast: IndexForecast, forecast: Forecast) -> None:
        """Take in the forecast that was just issued, as a clear-sky index and as published."""
        minute = index_forecast.minute
        if (hour_start := self.time.hour_start(minute)) != self._hour_start:
            self._hour_start = hour_start
            self._close_hour()
        scored = index_forecast.standing if index_forecast.clear.up[0] > _HIGH_SUN else {}
        blind = self._without_camera(index_forecast) if scored else index_forecast
        with self._lock:
            self._minutes.append(IssuedMinute(minute, forecast.method, forecast.flags))
            for quantity, score in self._scores.items():
                self._forecasts[quantity].append(issued_values(forecast, quantity))
                if quantity in scored:
                    expected = (_expected(one, quantity) for one in (index_forecast, blind))
                    score.add_forecast(minute, *expected)
                if (mean := index_forecast.readings.get(quantity)) and not mean.rejected:
                    value = round(mean.value, 3)
                    self._readings[quantity].append(MeasuredMean(mean.time, mean.span, value))
                    if quantity in scored:
                        score.add_reading(mean)

    def store_closed_hours(self) -> bool:
        """Store the oldest day's hours that wait, in one write, and return whether any waited.

        If that fails, they wait for the next call.
        """
        if not self._unsaved:
            return False
        day = self._unsaved[0].start // DAY
        hours = list(takewhile(lambda hour: hour.start // DAY == day, self._unsaved))
        try:
            self._store.append(*hours)
            with self._lock:
                for _ in hours:
                    self._unsaved.popleft()
            self.trouble = None
        except OSError as error:
            if not self.trouble:
                log.warning("%s: cannot be written (%s).", self._store.folder, error.strerror)
            self.trouble = f"The history cannot be stored ({error.strerror})."
        return True

    def save(self) -> None:
        """Close the open hour, and store all that wait."""
        self._close_hour()
        while self.store_closed_hours() and not self.trouble:
            pass

    def hours(self, start: int, end: int, kind: type[_Record]) -> Iterator[_Record | HourRecord]:
        """Yield the hours, stored or not, that may hold a minute from `start` to before `end`."""
        unsaved = self._in_memory()
        yield from unsaved
        # One of those may have been stored meanwhile.
        seen = {hour.start for hour in unsaved}
        yield from (hour for hour in self._store.read(start, end, kind) if hour.start not in seen)

    def first_minute(self) -> int | None:
        """Return the earliest minute of the history, if it has any."""
        starts = [*(hour.start for hour in self._in_memory()), self._store.first_minute()]
        return min(filter(None, starts), default=None)

    def _in_memory(self) -> list[HourRecord]:
        with self._lock:
            return [*self._unsaved, *self._open_hour()]

    def _close_hour(self) -> None:
        with self._lock:
            self._unsaved.extend(self._open_hour())
            self._start_hour()

    def _start_hour(self) -> None:
        self._minutes: list[IssuedMinute] = []
        self._forecasts: dict[Quantity, list[IssuedValues]] = {q: [] for q in self.quantities}
        self._readings: dict[Quantity, list[MeasuredMean]] = {q: [] for q in self.quantities}
        for score in self._scores.values():
            score.reset()

    def _open_hour(self) -> list[HourRecord]:
        """Return a copy of the open hour in a list, which is empty if the hour is."""
        if not self._minutes:
            return []
        errors = {q: sums for q, score in self._scores.items() if (sums := score.sums())}
        forecasts = {quantity: list(rows) for quantity, rows in self._forecasts.items()}
        readings = {quantity: list(rows) for quantity, rows in self._readings.items()}
        return [HourRecord(FORMAT, list(self._minutes), errors, forecasts, readings)]


def issued_values(forecast: Forecast, quantity: Quantity) -> IssuedValues:
    """Pick what the history keeps of a published forecast."""
    low, expected, high = (getattr(forecast, quantity + end) for end in ("_p10", "", "_p90"))

    def at(lead: int) -> Quantiles:
        return low[lead - 1], expected[lead - 1], high[lead - 1]

    first, middle, last = map(at, KEPT_LEADS)
    now = getattr(forecast.now, quantity)
    return IssuedValues(int(forecast.issued_at.timestamp()), now, (first, middle, last))


def _expected(forecast: IndexForecast, quantity: Quantity) -> Floats:
    """Return the expected value at each lead, in W/m² or kW."""
    if quantity == "ghi":
        return forecast.clearsky_index * forecast.clear.ghi[1:]
    assert forecast.power
    return forecast.power.expected[1:]

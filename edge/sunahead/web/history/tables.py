"""The history as two tables: one with a row for each minute, and one with a row for each day."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from sys import intern
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from sunahead.core.arrays import Floats
from sunahead.core.reading import Quantity
from sunahead.core.times import MINUTE
from sunahead.pipeline.cadence import LONGEST_SPAN
from sunahead.postprocess.track_record import FEWEST_MINUTES, STEADY
from sunahead.solar.clearsky_index import full_scale
from sunahead.web.history.keeper import History
from sunahead.web.history.records import KEPT_LEADS, ErrorSums, HourRecord, HourSummary
from sunahead.web.history.store import DAYS_SHOWN

_SUFFIXES = (
    *("measured", "now"),
    *(f"{lead}min{quantile}" for lead in KEPT_LEADS for quantile in ("", "_p10", "_p90")),
)


class MinuteTable(NamedTuple):
    """A row for each minute that ends at one of `times`. What is not known is None or NaN.

    In `values`, `ghi_5min` is what was forecast for the row five minutes earlier, and a slow
    reading stands in each minute that it covers. The method and the flags are those of the forecast
    that was issued at the row's time.
    """

    times: range
    methods: list[str | None]
    flags: list[str | None]
    values: dict[str, Floats]


class DaySkill(Struct, frozen=True):
    """RMSE skill over smart persistence as the mean over the leads, and the mean RMSE of each.

    A day is not `telling` if it has few cases, or a sky so steady that the ratio says nothing.
    """

    cases: int
    skill: float | None
    skill_without_camera: float | None
    rmse: float
    rmse_smart_persistence: float
    telling: bool


class DaySummary(Struct, frozen=True):
    """One day of the site's time.

    `minutes_due` leaves out the future, and the time before the history began. `methods` counts the
    minutes of daylight by their forecast's method, and `flags` counts the minutes with each flag.
    """

    date: date
    minutes_due: int
    minutes_issued: int
    methods: dict[str, int]
    flags: dict[str, int]
    skills: dict[Quantity, DaySkill]


def shown_days(history: History, now: float) -> list[date]:
    """List today and the 30 days before it, oldest first, but none before the history began."""
    today = history.time.local(now).date()
    first = min(history.time.local(history.first_minute() or now).date(), today)
    days = (today - timedelta(back) for back in reversed(range(DAYS_SHOWN)))
    return [day for day in days if day >= first]


def day_summaries(history: History, now: float, since: date = date.min) -> Iterator[DaySummary]:
    """Yield the figures of each of the shown days from `since` on, and at least of today."""
    first, days = history.first_minute() or math.ceil(now), shown_days(history, now)
    for day in days[bisect_left(days, min(since, days[-1])) :]:
        start, end = history.time.span(day)
        hours = list(history.hours(start, end, HourSummary))
        minutes = {m.time: m for hour in hours for m in hour.minutes if start <= m.time < end}
        # The minute that has only just begun is not missing while its forecast is being made.
        due = len(range(max(start, first), min(end, int(now) - MINUTE // 2), MINUTE))
        skills = {}
        for quantity in history.quantities:
            sums = [hour.errors.get(quantity) for hour in hours if start <= hour.start < end]
            if skill := _skill(list(filter(None, sums)), full_scale(quantity, history.site.plant)):
                skills[quantity] = skill
        yield DaySummary(
            day,
            max(due, len(minutes)),
            len(minutes),
            Counter(m.method for m in minutes.values() if "night" not in m.flags),
            Counter(flag for m in minutes.values() for flag in m.flags),
            skills,
        )


def minute_table(history: History, day: date, now: float) -> MinuteTable:
    """Return a day's minutes up to `now`.

    The hours are taken one at a time and kept as arrays, since the memory of many small objects
    would not all go back to the system.
    """
    start, end = history.time.span(day)
    times = range(start, min(end, int(now) + 1), MINUTE)
    methods: list[str | None] = [None] * len(times)
    flags = methods.copy()
    values = {q: np.full((len(_SUFFIXES), len(times)), np.nan) for q in history.quantities}
    margin = max(*KEPT_LEADS, 2 * LONGEST_SPAN) * MINUTE
    for hour in history.hours(start - margin, end + margin, HourRecord):
        for minute in hour.minutes:
            if minute.time in times:
                row = times.index(minute.time)
                methods[row], flags[row] = intern(minute.method), intern(" ".join(minute.flags))
        for quantity, columns in values.items():
            for time, first, cells in _cells(hour, quantity):
                if time in times:
                    columns[first : first + len(cells), times.index(time)] = cells
    named = {
        f"{quantity}_{suffix}": column
        for quantity, columns in values.items()
        for suffix, column in zip(_SUFFIXES, columns, strict=True)
    }
    return MinuteTable(times, methods, flags, named)


def _cells(hour: HourRecord, quantity: Quantity) -> Iterator[tuple[int, int, Sequence[float]]]:
    """Yield an hour's values in runs, each with its row's time and first place in `_SUFFIXES`."""
    for mean in hour.readings.get(quantity, ()):
        yield from ((mean.time - back * MINUTE, 0, [mean.value]) for back in range(mean.span))
    for issued in hour.forecasts.get(quantity, ()):
        yield issued.time, 1, [math.nan if issued.now is None else issued.now]
        for place, (low, expected, high) in enumerate(issued.leads):
            yield issued.time + KEPT_LEADS[place] * MINUTE, 2 + 3 * place, [expected, low, high]


def _skill(sums: Sequence[ErrorSums], scale: float) -> DaySkill | None:
    """Turn the sums of a day's hours into its skill. `scale` is the quantity's full scale."""
    if not sums:
        return None
    total = np.sum([astuple(one) for one in sums], axis=0)
    if not (total := total[:, total[0] > 0]).size:
        return None
    issued, without_camera, persistence = np.sqrt(total[1:] / total[0])
    fair = persistence > 1e-6  # Where the reference makes no error, there is no ratio to it.
    skill, blind_skill = (
        round(float(np.mean(1 - rmse[fair] / persistence[fair])), 4) if fair.any() else None
        for rmse in (issued, without_camera)
    )
    cases = int(total[0].min())
    return DaySkill(
        cases,
        skill,
        blind_skill,
        round(float(issued.mean()), 3),
        round(float(persistence.mean()), 3),
        cases >= FEWEST_MINUTES and bool(persistence.mean() > STEADY * scale),
    )

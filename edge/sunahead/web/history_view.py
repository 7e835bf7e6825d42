"""The routes that show the history and hand it out."""

from collections.abc import Callable, Iterator
from datetime import date
from functools import partial

from msgspec import Raw
from msgspec.json import encode

from sunahead.core.errors import InputError
from sunahead.core.times import EARLIEST, LATEST, to_datetime
from sunahead.web.history.export import days_csv, minutes_csv
from sunahead.web.history.keeper import History
from sunahead.web.history.tables import day_summaries, minute_table
from sunahead.web.routes import Reply, Request, Route, Routes
from sunahead.web.spare_time import SpareTime


class HistoryView:
    """Reads the history only when a browser asks. `now` returns the seconds since 1970."""

    def __init__(self, history: History, now: Callable[[], float], spare_time: SpareTime) -> None:
        self._history, self._now, self._spare_time = history, now, spare_time

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {
            ("GET", "/page/history/days"): Route(self._days),
            ("GET", "/page/history/day"): Route(self._day),
            ("GET", "/page/history/minutes.csv"): partial(self._csv, "minutes", minutes_csv),
            ("GET", "/page/history/days.csv"): partial(self._csv, "days", days_csv),
        }

    def _days(self, request: Request) -> Reply:
        history, days = self._history, []
        since = asked_date(request) if "date" in request.query else date.min
        summaries = day_summaries(history, self._now(), since)
        while True:  # Each day takes a turn of its own, so that a cycle can come between two.
            with self._spare_time.turn():
                if (day := next(summaries, None)) is None:
                    break
            days.append(day)
        return Reply.json(
            {"days": days, "quantities": history.quantities, "trouble": history.trouble}
        )

    def _day(self, request: Request) -> Reply:
        with self._spare_time.turn():
            table = minute_table(self._history, asked_date(request), self._now())
            # Encoding the columns one by one keeps few numbers as objects. NaN becomes null.
            columns = {name: Raw(encode(column.tolist())) for name, column in table.values.items()}
            return Reply.json({"time": list(table.times), "flags": table.flags, **columns})

    def _csv(self, name: str, table: Callable[[History, float], Iterator[bytes]]) -> Reply:
        history, now = self._history, self._now()
        filename = f"{history.site.location.id}-{name}-{history.time.local(now).date()}.csv"
        body = self._spare_time.download(table(history, now))
        return Reply("text/csv; charset=utf-8", body, filename=filename)


def asked_date(request: Request) -> date:
    """Return the `date` in a request's query."""
    try:
        day = date.fromisoformat(request.query.get("date", ""))
    except ValueError:
        day = date.min
    if not to_datetime(EARLIEST).date() < day < to_datetime(LATEST).date():
        raise InputError("The date must be written like 2026-06-01, and lie from 1980 to 2099.")
    return day

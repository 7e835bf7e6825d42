"""The history's two tables as CSV, in UTF-8 with the byte-order mark that Excel needs."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from msgspec.structs import asdict

from sunahead.core.times import iso
from sunahead.web.history.keeper import History
from sunahead.web.history.tables import day_summaries, minute_table, shown_days

_ROWS_AT_ONCE = 240
_SKILL_COLUMNS = ("cases", "skill", "skill_without_camera", "rmse", "rmse_smart_persistence")
# A spreadsheet reads a cell with no letters but these as a truth value or a date, like `mar-1`.
_SPECIAL_WORDS = (
    *("true", "false", "jan", "feb", "mar", "apr", "may", "jun"),
    *("jul", "aug", "sep", "oct", "nov", "dec"),
)


def minutes_csv(history: History, now: float) -> Iterator[bytes]:
    """Yield the table of minutes, in pieces."""
    site, first = text_cell(history.site.location.id), history.first_minute() or now
    for number, day in enumerate(shown_days(history, now)):
        table = minute_table(history, day, now)
        if number == 0:
            header = ["site", "time", "local_time", "method", "flags", *table.values]
            yield codecs.BOM_UTF8 + _line(header)
        numbers = np.column_stack(list(table.values.values()))
        lines = (
            _line([site, iso(time), history.time.local(time).isoformat(), *words, *row.tolist()])
            for time, row, *words in zip(
                table.times, numbers, table.methods, table.flags, strict=True
            )
            if time >= first
        )
        while piece := b"".join(islice(lines, _ROWS_AT_ONCE)):
            yield piece


def days_csv(history: History, now: float) -> Iterator[bytes]:
    """Yield the table of days, a line at a time."""
    site = text_cell(history.site.location.id)
    scores = [(quantity, name) for quantity in history.quantities for name in _SKILL_COLUMNS]
    header = ["site", "date", "minutes_due", "minutes_issued", *map("_".join, scores)]
    yield codecs.BOM_UTF8 + _line([*header, "methods", "flags"])
    for day in day_summaries(history, now):
        figures = [asdict(day.skills[q])[name] if q in day.skills else None for q, name in scores]
        counts = (" ".join(f"{k}:{n}" for k, n in one.items()) for one in (day.methods, day.flags))
        yield _line([site, day.date, day.minutes_due, day.minutes_issued, *figures, *counts])


def text_cell(text: str) -> str:
    """Quote a user's text, with an apostrophe first if a spreadsheet might not leave it as text.

    Only a letter can begin it safely: anything else may start a formula, a number or a date.
    """
    word = "".join(filter(str.isalpha, text)).lower()
    plain = text[:1].isalpha() and word not in _SPECIAL_WORDS
    return '"' + ("" if plain else "'") + text.replace('"', '""') + '"'


def _line(cells: Iterable[object]) -> bytes:
    """Join cells that need no more quoting. None and NaN are left empty."""
    texts = ("" if cell is None or cell != cell else str(cell) for cell in cells)
    return (",".join(texts) + "\r\n").encode()

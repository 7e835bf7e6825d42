"""The history's files: one for each UTC day, with a line of JSON for each hour.

A line is only ever appended. So a power cut can tear nothing but the line being written, and what
is damaged or of a newer format is passed over and left as it is.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TypeVar

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import MIB, read_bytes, sync_folder
from sunahead.core.times import DAY, HOUR, day_date
from sunahead.web.history.records import FORMAT, HourRecord, HourSummary

DAYS_SHOWN = 31  # Today, and the 30 days before it.
# A day of the site's time lies in two days of UTC, and may need the hour before them.
MAX_FILES = DAYS_SHOWN + 2
# An ordinary day takes about a fifth of this. Only a clock that keeps going back can reach it.
MAX_FILE_BYTES = MIB

_Record = TypeVar("_Record", bound=HourSummary)


def history_folder(state: Path) -> Path:
    """Return the folder of the history that belongs to a state file."""
    return state.with_name(f"{state.stem}.history")


class HistoryStore:
    """Appends hours to a folder, and reads them back. Reading is safe on any thread."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def append(self, *hours: HourRecord) -> None:
        """Store a day's hours in one write, or raise `OSError`. A new day displaces the oldest."""
        day = day_date(hours[0].start // DAY)
        self.folder.mkdir(parents=True, exist_ok=True)
        lines = b"".join(msgspec.json.encode(hour) + b"\n" for hour in hours)
        with self._path(day).open("a+b") as file:
            if size := file.seek(0, os.SEEK_END):
                file.seek(size - 1)
                lines = lines if file.read(1) == b"\n" else b"\n" + lines
            if size + len(lines) <= MAX_FILE_BYTES:
                file.write(lines)
                file.flush()
                os.fsync(file.fileno())
        if not size:
            # Counting files, and not their age, keeps a clock that is wrong for a while from
            # deleting the whole month.
            for other in sorted(self._days(), key=lambda other: abs(other - day))[MAX_FILES:]:
                self._path(other).unlink()
            sync_folder(self.folder)

    def read(self, start: int, end: int, kind: type[_Record]) -> Iterator[_Record]:
        """Yield the hours that may hold a minute from `start` to before `end`."""
        for day in range((start - HOUR) // DAY, end // DAY + 1):
            hours = self._hours_of(day_date(day), kind)
            yield from (hour for hour in hours if start - HOUR < hour.start < end)

    def first_minute(self) -> int | None:
        """Return the earliest minute that is stored, if any is."""
        for day in sorted(self._days()):
            if starts := [hour.start for hour in self._hours_of(day, HourSummary)]:
                return min(starts)
        return None

    def _hours_of(self, day: date, kind: type[_Record]) -> Iterator[_Record]:
        try:
            lines = read_bytes(self._path(day), MAX_FILE_BYTES).split(b"\n")
        except InputError:
            return
        for line in lines:
            try:
                hour = msgspec.json.decode(line, type=kind)
            except (ValueError, msgspec.DecodeError, RecursionError):
                continue
            if hour.format == FORMAT:
                yield hour

    def _days(self) -> list[date]:
        days = []
        for path in self.folder.glob("????-??-??.jsonl"):
            with suppress(ValueError):
                days.append(date.fromisoformat(path.stem))
        return days

    def _path(self, day: date) -> Path:
        return self.folder / f"{day}.jsonl"

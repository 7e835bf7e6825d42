"""A recording's frames under a quota: the oldest make way for the newest."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically
from sunahead.core.times import from_iso, minute_ending
from sunahead.recording.writer import frame_path

_BLOCK_BYTES = 4096  # Files take up whole blocks, and this is the usual size of one.
# Only files named like this are ever counted or deleted.
_FRAME_NAME = re.compile(r"\d{8}T\d{6}Z\.(jpg|png)")
# So many of the newest days keep all their frames. More of them leave room for fewer days in all.
_UNTHINNED_DAYS = 3


def on_disk(path: Path) -> int:
    """Return the bytes of disk that a file, or a folder without its contents, takes up."""
    return _round_up_to_blocks(path.stat().st_size)


class FrameStore:
    """Stores frames in a folder for each day, and deletes the oldest to stay within a quota.

    Training reads one frame a minute and needs many days, so old days are thinned to that before
    any is deleted. It keeps only each day's total size, so its memory does not grow with the
    number of frames.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._bytes_by_day: dict[str, int] = {}
        self._thinned_until = ""  # The name of the newest day that has been thinned.
        for day in folder.glob("????-??-??"):
            for unfinished in day.glob("*.partial"):
                unfinished.unlink()
            self._measure_day(day)

    def make_room(self, sizes: Sequence[int], quota: int) -> None:
        """Delete old frames until new ones of these `sizes` fit within `quota`, all in bytes."""
        # A few blocks are kept spare, because the folders and the readings grow too.
        allowed = quota - sum(map(_round_up_to_blocks, sizes)) - 4 * _BLOCK_BYTES
        if allowed < 0:
            raise InputError("a minute's frames are larger than the quota. Raise quota_mb")
        for name in sorted(self._bytes_by_day)[:-_UNTHINNED_DAYS]:
            if name > self._thinned_until and sum(self._bytes_by_day.values()) > allowed:
                self._thin(self._folder / name)
        while (excess := sum(self._bytes_by_day.values()) - allowed) > 0:
            day = self._folder / min(self._bytes_by_day)
            for path in _frames_in(day):
                excess -= (freed := on_disk(path))
                path.unlink()
                self._bytes_by_day[day.name] -= freed
                if excess <= 0:
                    return
            del self._bytes_by_day[day.name]
            with suppress(OSError):  # The folder stays if someone has put other files in it.
                day.rmdir()

    def add(self, time: int, data: bytes) -> None:
        """Store a frame whole or not at all."""
        path = frame_path(self._folder, time, ".png" if data.startswith(b"\x89PNG") else ".jpg")
        day = path.parent
        day.mkdir(parents=True, exist_ok=True)
        before = on_disk(day) if day.name in self._bytes_by_day else 0
        write_atomically(path, data)
        self._bytes_by_day[day.name] = (
            self._bytes_by_day.get(day.name, 0) + on_disk(path) + on_disk(day) - before
        )
        if not before:  # On each new day, forget the days that someone has removed.
            for name in list(self._bytes_by_day):
                if not (self._folder / name).exists():
                    del self._bytes_by_day[name]

    def _thin(self, day: Path) -> None:
        """Delete all of a day's frames but the newest of each minute."""
        for path, following in pairwise(_frames_in(day)):
            with suppress(ValueError):  # A name may have the form of a time, and be none.
                if minute_ending(from_iso(path.stem)) == minute_ending(from_iso(following.stem)):
                    self._bytes_by_day[day.name] -= on_disk(path)
                    path.unlink()
        self._thinned_until = day.name

    def _measure_day(self, day: Path) -> None:
        """Measure the disk space of a day's folder and its frames."""
        self._bytes_by_day[day.name] = sum(map(on_disk, [day, *_frames_in(day)]))


def frame_names(day: Path) -> list[str]:
    """Name the frames that a recorder has put in a day's folder, oldest first."""
    try:
        return sorted(filter(_FRAME_NAME.fullmatch, os.listdir(day)))  # noqa: PTH208  (faster)
    except OSError:
        return []


def _frames_in(day: Path) -> list[Path]:
    return [day / name for name in frame_names(day)]


def _round_up_to_blocks(size: int) -> int:
    """Round a size in bytes up to whole blocks."""
    return -(-size // _BLOCK_BYTES) * _BLOCK_BYTES

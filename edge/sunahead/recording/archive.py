"""A recording as a zip file: making one piece by piece as it is sent, and unpacking one."""

import atexit
import io
import re
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import KIB
from sunahead.core.times import DAY, day_date, from_iso, iso, to_datetime
from sunahead.recording.frame_store import frame_names
from sunahead.recording.journal import MARKER
from sunahead.recording.writer import MASK

# The geometry and mask in force, and the earlier ones, which an earlier day's frames may need.
_DESCRIPTIONS = re.compile(rf"(site\.toml|{re.escape(MASK)}|{re.escape(MARKER)})(\.earlier-\d+)?")
_READINGS = "measurements.csv"
_READABLE = 0o644 << 16  # These are a file's permissions as a zip holds them.
_SHORTEST_ROW = 20  # Bytes. A row's time alone has this many.
_DISK_BLOCK = 4 * KIB  # Even an empty file is counted as this large, which bounds their number.
_BLOCK_BYTES = 256 * KIB  # The readings are filtered in blocks of this size.


def recorded_days(folder: Path, day_of: Callable[[int], date]) -> set[date]:
    """Return the days on which a live recording has frames or readings, without reading it all.

    `day_of` gives the day of a time in seconds since 1970.
    """
    days: set[date | None] = set()
    for day in (folder / "frames").glob("????-??-??"):
        names = frame_names(day)
        days |= {_day_of_stamp(name[:16], day_of) for name in names[:1] + names[-1:]}
    with suppress(FileNotFoundError), (folder / _READINGS).open("rb") as file:

        @cache
        def day_after(offset: int) -> date | None:
            file.seek(offset)
            file.readline(KIB)
            return _day_of_stamp(file.readline(KIB).partition(b",")[0].decode("latin-1"), day_of)

        # The rows are in time order, so only a stretch whose ends differ can hide another day.
        stretches = [(0, file.seek(0, io.SEEK_END))]
        while stretches:
            low, high = stretches.pop()
            days.add(day_after(low))
            if high - low > _SHORTEST_ROW and day_after(low) != day_after(high):
                stretches += [(low, (low + high) // 2), ((low + high) // 2, high)]
    return set(filter(None, days))


def zipped(folder: Path, start: int, end: int) -> Iterator[bytes]:
    """Yield a zip of the frames and readings from `start` to before `end`, as a whole recording.

    The recorder may go on writing. A frame that its quota deletes meanwhile is left out.
    """
    import zipfile

    # zipfile keeps a record of each of the thousands of frames, and Python does not give all that
    # memory back. So the records share what values they can, and no `Path` is made for a frame.
    outbox, dated = _Outbox(), to_datetime(start).timetuple()[:6]
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(folder.iterdir()):
            if _DESCRIPTIONS.fullmatch(path.name):
                archive.write(path, path.name)
        if (folder / _READINGS).exists():
            info = zipfile.ZipInfo(_READINGS, dated)
            info.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(info, "w") as entry:
                for rows in _rows(folder / _READINGS, start, end):
                    entry.write(rows)
                    yield b""  # Nothing can be sent yet, but the caller may want to pause.
        first, last = (iso(time).replace("-", "").replace(":", "") for time in (start, end))
        for day in _utc_dates(start, end):
            for name in frame_names(folder / "frames" / day):
                if first <= name < last:
                    info = zipfile.ZipInfo(f"frames/{day}/{name}", dated)
                    with (
                        suppress(FileNotFoundError),
                        open(f"{folder}/{info.filename}", "rb") as frame,  # noqa: PTH123
                    ):
                        archive.writestr(info, frame.read())
                    info.external_attr, info.compress_size = _READABLE, info.file_size
                    yield outbox.take()
    yield outbox.take()


def unpacked(path: Path) -> Path:
    """Unpack a zipped recording to a folder that lasts until the program ends, and return that."""
    import tempfile
    import zipfile

    folder = Path(tempfile.mkdtemp(prefix="sunahead-recording-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(max(entry.file_size, _DISK_BLOCK) for entry in archive.infolist())
            if size > shutil.disk_usage(folder).free / 2:
                raise InputError(
                    f"{path}: it unpacks to {size:,} bytes, which is too much for "
                    f"{folder.parent}. Unzip it yourself, and give the folder."
                )
            archive.extractall(folder / path.name)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path}: neither a recording's folder nor a whole zip file ({error})."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be unpacked ({error.strerror or error}).") from None
    site_files = [one for one in folder.rglob("*") if one.name.lower() == "site.toml"]
    if len(site_files) != 1:
        raise InputError(f"{path}: a recording has one site.toml, and this has {len(site_files)}.")
    return site_files[0].parent


def _utc_dates(start: int, end: int) -> list[str]:
    return [str(day_date(day)) for day in range(start // DAY, end // DAY + 1)]


def _day_of_stamp(stamp: str, day_of: Callable[[int], date]) -> date | None:
    try:
        return day_of(from_iso(stamp)) if stamp.endswith("Z") else None
    except (ValueError, OverflowError):
        return None


def _rows(path: Path, start: int, end: int) -> Iterator[bytes]:
    """Yield the header, and then blocks of the whole rows in a span. Stamps sort as their times."""
    first, last = (iso(time)[:-1].encode() for time in (start, end))
    dates = [day.encode() for day in _utc_dates(start, end)]
    with path.open("rb") as file:
        yield file.readline()
        while block := file.read(_BLOCK_BYTES) + file.readline():
            rows = block.splitlines(keepends=True) if any(one in block for one in dates) else []
            yield b"".join(row for row in rows if first <= row < last and row.endswith(b"\n"))


class _Outbox(io.BytesIO):
    """A file whose finished part can be taken away, while positions count from its true start.

    `zipfile` can thus go back to complete an entry's header. On a plain stream it would put each
    size after the entry's data, which some programs cannot unpack.
    """

    _taken = 0

    def take(self) -> bytes:
        """Remove and return all that has been written."""
        content = self.getvalue()
        super().seek(0)
        self.truncate()
        self._taken += len(content)
        return content

    def tell(self) -> int:
        return self._taken + super().tell()

    def seek(self, position: int, whence: int = io.SEEK_SET, /) -> int:
        assert whence == io.SEEK_SET
        return self._taken + super().seek(position - self._taken)

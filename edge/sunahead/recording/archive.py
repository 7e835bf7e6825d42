"""A recording as a zip file: making one piece by piece as it is sent, and unpacking one."""

import atexit
import io
import re
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import KIB
from sunahead.core.times import DAY, day_date, from_iso, iso, to_datetime
from sunahead.recording.frame_store import frames_in
from sunahead.recording.journal import MARKER
from sunahead.recording.writer import MASK

# The geometry and mask in force, and the earlier ones, which an earlier day's frames may need.
_DESCRIPTIONS = re.compile(rf"(site\.toml|{re.escape(MASK)}|{re.escape(MARKER)})(\.earlier-\d+)?")
_READINGS = "measurements.csv"
_BLOCK_BYTES = 256 * KIB  # The readings are filtered in blocks of this size.


def recorded_span(folder: Path) -> tuple[int, int] | None:
    """Return the times of a live recording's first and last frame or reading, if it has any."""
    times, days = [], sorted((folder / "frames").glob("????-??-??"))
    for end, ordered in ((0, days), (-1, days[::-1])):
        frames = next(filter(None, map(frames_in, ordered)), None)
        times += [frames[end].stem] if frames else []
    if (folder / _READINGS).exists():
        with (folder / _READINGS).open("rb") as file:
            head = file.read(KIB)
            file.seek(max(0, file.seek(0, io.SEEK_END) - KIB))
            stamps = re.findall(rb"^[\dT:.-]{19,23}Z", head + b"\n" + file.read(), re.MULTILINE)
        times += [stamp.decode() for stamp in stamps]
    seconds = [from_iso(stamp) for stamp in times]
    return (min(seconds), max(seconds)) if seconds else None


def zipped(folder: Path, start: int, end: int) -> Iterator[bytes]:
    """Yield a zip of the frames and readings from `start` to before `end`, as a whole recording.

    The recorder may go on writing. A frame that its quota deletes meanwhile is left out.
    """
    import zipfile

    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(folder.iterdir()):
            if _DESCRIPTIONS.fullmatch(path.name):
                archive.write(path, path.name)
        if (folder / _READINGS).exists():
            info = zipfile.ZipInfo(_READINGS, to_datetime(start).timetuple()[:6])
            info.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(info, "w") as entry:
                for rows in _rows(folder / _READINGS, start, end):
                    entry.write(rows)
                    yield b""  # Nothing can be sent yet, but the caller may want to pause.
        first, last = (iso(time).replace("-", "").replace(":", "") for time in (start, end))
        for day in range(start // DAY, end // DAY + 1):
            for path in frames_in(folder / "frames" / str(day_date(day))):
                if first <= path.stem < last:
                    try:
                        archive.write(path, path.relative_to(folder), zipfile.ZIP_STORED)
                    except FileNotFoundError:
                        continue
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
            size = sum(entry.file_size for entry in archive.infolist())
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
    site_files = [one for one in folder.rglob("*") if one.name.lower() == "site.toml"]
    if len(site_files) != 1:
        raise InputError(f"{path}: a recording has one site.toml, and this has {len(site_files)}.")
    return site_files[0].parent


def _rows(path: Path, start: int, end: int) -> Iterator[bytes]:
    """Yield the header, and then blocks of the whole rows in a span. Stamps sort as their times."""
    first, last = (iso(time)[:-1].encode() for time in (start, end))
    dates = [str(day_date(day)).encode() for day in range(start // DAY, end // DAY + 1)]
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

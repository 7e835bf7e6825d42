"""A live site's own recording. It is written on a thread, so no disk holds up a forecast."""

import logging
import math
import queue
import shutil
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from sunahead.config.site import RecordingSettings, Site
from sunahead.config.site_file import site_text
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically, write_keeping_earlier
from sunahead.core.frame import Frame
from sunahead.core.reading import FlaggedReading
from sunahead.imaging.decoding import encode_png, frame_jpeg
from sunahead.recording.frame_store import FrameStore, on_disk
from sunahead.recording.journal import MARKER, Journal
from sunahead.recording.writer import MASK, as_recorded

log = logging.getLogger(__name__)

RESERVE = 100_000_000  # bytes of the disk that are left for the system and the learned state
_WAITING = 8  # minutes that may wait for a slow disk
_CLOSING = 5.0  # seconds
_SHARE_FOR_READINGS = 0.2  # of the quota, at most
_NOTE = b"sunahead run writes this recording, and deletes its oldest data to stay in its quota.\n"

_Image = tuple[int, bytes]  # A frame's time, and its file.
_Minute = tuple[list[_Image], Sequence[FlaggedReading]]


class Recorder:
    """`trouble` says why the last minute was not stored, if it was not."""

    def __init__(self, folder: Path, site: Site, mask: Array | None) -> None:
        self._folder = folder
        self._setting = self._written = site, mask
        self._quota = int((site.recording or RecordingSettings()).quota_mb * 1e6)
        self._queue: queue.Queue[_Minute | None] = queue.Queue(_WAITING)
        self._thread = threading.Thread(target=self._serve, name="recorder", daemon=True)
        self._stores: tuple[FrameStore, Journal] | None = None
        self.trouble: str | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(queue.Full):
            self._queue.put(None, timeout=_CLOSING)
            self._thread.join(_CLOSING)

    def add(self, frames: Sequence[Frame], readings: Sequence[FlaggedReading]) -> None:
        """Store what a forecast was made from, without waiting."""
        images = [(math.ceil(frame.time), _with_exposure(frame)) for frame in frames]
        if images or readings:
            try:
                self._queue.put_nowait((images, readings))
            except queue.Full:
                self._note("the disk is too slow, or hangs")

    def describe(self, site: Site, mask: Array | None) -> None:
        """The camera has a new calibration."""
        self._setting = site, mask

    def _serve(self) -> None:
        while item := self._queue.get():
            try:
                self._store(*item)
                self._note(None)
            except InputError as error:
                self._note(str(error))
            except Exception as error:
                self._stores = None  # the card may have been swapped, so all is looked at again
                self._note(getattr(error, "strerror", None) or repr(error))

    def _store(self, images: list[_Image], readings: Sequence[FlaggedReading]) -> None:
        if self._written is not self._setting or not (self._folder / MARKER).exists():
            self._stores = None
        store, journal = self._stores = self._stores or self._open()
        if images:
            others = sum(on_disk(path) for path in self._folder.iterdir())
            store.make_room([len(data) for _, data in images], self._quota - others)
        if shutil.disk_usage(self._folder).free < RESERVE:
            raise InputError("the disk is nearly full. Free some space, or lower quota_mb")
        if readings:
            journal.append(readings)
        for image in images:
            store.add(*image)

    def _open(self) -> tuple[FrameStore, Journal]:
        self._folder.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in self._folder.iterdir()} - {"lost+found", f"{MARKER}.partial"}
        if MARKER not in names:
            if names:  # its quota would delete someone's frames
                raise InputError("the folder holds other files. Name an empty one")
            write_atomically(self._folder / MARKER, _NOTE)
        site, mask = self._written = self._setting  # earlier frames may need the earlier geometry
        if mask is not None:
            write_keeping_earlier(self._folder / MASK, encode_png(mask))
        write_keeping_earlier(self._folder / "site.toml", site_text(as_recorded(site)).encode())
        journal = Journal(self._folder / "measurements.csv", int(_SHARE_FOR_READINGS * self._quota))
        return FrameStore(self._folder / "frames"), journal

    def _note(self, trouble: str | None) -> None:
        if trouble and trouble != self.trouble:
            log.warning("%s: not recording: %s.", self._folder, trouble)
        elif self.trouble and not trouble:
            log.info("Recording again.")
        self.trouble = trouble


def _with_exposure(frame: Frame) -> bytes:
    """The frame's file. Its exposure goes into a JPEG comment, as JSON, after the JFIF header."""
    data = frame_jpeg(frame)
    if not frame.exposure or not data.startswith(b"\xff\xd8\xff\xe0"):
        return data
    note, at = msgspec.json.encode(frame.exposure), 4 + int.from_bytes(data[4:6])
    return b"".join([data[:at], b"\xff\xfe", (2 + len(note)).to_bytes(2), note, data[at:]])

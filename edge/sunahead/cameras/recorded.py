"""A recording's frames."""

import logging
from collections.abc import Sequence

from sunahead.cameras.job import MAX_BYTES
from sunahead.cameras.reduced import frame_from
from sunahead.cameras.source import Frame, FrameFault
from sunahead.errors import InputError
from sunahead.files import read_bytes
from sunahead.recording.reader import FrameFile, Recording
from sunahead.site import Camera

log = logging.getLogger(__name__)


class RecordedCamera:
    """Reads each minute's frame from disk."""

    def __init__(self, recording: Recording) -> None:
        self._frames, self._camera = recording.frames, recording.site.camera

    def frame(self, minute: int) -> Frame | FrameFault:
        """The newest frame of the minute that can be read."""
        return newest_readable(self._frames.get(minute, ()), self._camera)


def newest_readable(files: Sequence[FrameFile], camera: Camera | None = None) -> Frame | FrameFault:
    """The first of the files that decodes, reduced for any `camera`. Each one skipped is logged."""
    for file in files:
        try:
            return _read(file, camera)
        except InputError as error:
            log.warning("Skipping %s", error)
    return "frame_unreadable" if files else "frame_missing"


def _read(file: FrameFile, camera: Camera | None) -> Frame:
    data = read_bytes(file.path, MAX_BYTES)
    try:
        return frame_from(file.time, data, camera)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None

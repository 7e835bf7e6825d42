"""A recording's frames."""

import logging
from collections.abc import Sequence

from sunahead.cameras.images import read_frame
from sunahead.cameras.source import Frame, FrameFault
from sunahead.errors import InputError
from sunahead.recording.reader import FrameFile, Recording

log = logging.getLogger(__name__)


class RecordedCamera:
    """Reads each minute's frame from disk."""

    def __init__(self, recording: Recording) -> None:
        self._frames = recording.frames

    def frame(self, minute: int) -> Frame | FrameFault:
        """The newest frame of the minute that can be read."""
        return newest_readable(self._frames.get(minute, ()))


def newest_readable(files: Sequence[FrameFile]) -> Frame | FrameFault:
    """The first of the files that decodes. Each one skipped is logged."""
    for file in files:
        try:
            return Frame(file.time, read_frame(file.path))
        except InputError as error:
            log.warning("Skipping %s", error)
    return "frame_unreadable" if files else "frame_missing"

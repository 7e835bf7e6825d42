"""A camera with an RTSP stream, which is opened anew for each frame.

A stream that stayed open would have to be received without a pause. Opening it anew costs a wait
for a key frame, and leaves the processor idle in between. Its packets are read without decoding
them, and then only a key frame is decoded, if that is recent enough.
"""

import math
import time
from contextlib import closing
from typing import Protocol
from urllib.parse import quote, urlsplit

from sunahead.cameras.ffmpeg_library import load_ffmpeg
from sunahead.cameras.ffmpeg_stream import FFmpegStream
from sunahead.cameras.job import LINGER, CameraError, Deliver, Job, Shot, WaitForRequest
from sunahead.core.heap import release_freed_memory, share_one_heap

# Opening or reading may take this many seconds, which allows for a wait for the next key frame.
_TIMEOUT = 10.0
# The pace is measured over this many seconds, so that it spans several frames.
_PACE_INTERVAL = 0.5
# A backlog is read for at most this many seconds, so that the frame still comes in time.
_MAX_CATCH_UP = 8.0
# A live stream advances one second a second. Above this pace, a backlog is still being read.
_MAX_LIVE_PACE = 1.5
# A key frame is waited for for this many seconds. A "smart" codec sends one only now and then.
_MAX_KEY_FRAME_WAIT = 30.0
# TCP is used because, over UDP, a lost packet smears the frame. FFmpeg would decode several frames
# to learn what the stream is, so it is told to look at as little as it can.
_OPTIONS = "rtsp_transport;tcp|allowed_media_types;video|probesize;32|fpsprobesize;0"


class VideoStream(Protocol):
    """A stream that is read frame by frame, if it has `opened`."""

    opened: bool

    @property
    def position(self) -> float:
        """The time of the last frame that was read, in seconds of the stream."""

    @property
    def has_picture(self) -> bool:
        """Whether enough has been read for a shot."""

    def read(self) -> bool:
        """Read one frame, and return whether one came."""

    def shot(self, small_side: int | None) -> Shot:
        """Return a recent frame, which may be shrunk to a shorter side of so many pixels."""

    def close(self) -> None:
        """End the session."""


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Deliver the stream's present frame, and keep the stream open only while it is being aimed."""
    share_one_heap()  # The decoder's frames then go back to the system.
    try:
        with closing(_open(_url_with_login(job))) as stream:
            if not stream.opened:
                raise CameraError("the stream does not open. Check its address, path and login.")
            while wanted := wait(LINGER if job.aiming else 0):
                job = wanted
                _catch_up(stream)
                deliver(stream.shot(job.small_side))
    finally:
        release_freed_memory(always=True)


def _open(url: str) -> VideoStream:
    if ffmpeg := load_ffmpeg():
        return FFmpegStream(ffmpeg, url, _OPTIONS, _TIMEOUT)
    from sunahead.cameras.opencv_stream import OpenCvStream

    return OpenCvStream(url, _OPTIONS, _TIMEOUT)


def _catch_up(stream: VideoStream) -> None:
    """Read until the stream passes no faster than time does, and has had a key frame.

    A camera may begin by sending all the frames since its last key frame, which are old.
    """
    started, pace = time.monotonic(), math.inf
    _read_frame(stream)
    while pace > _MAX_LIVE_PACE and time.monotonic() < started + _MAX_CATCH_UP:
        start, position = time.monotonic(), stream.position
        while (elapsed := time.monotonic() - start) < _PACE_INTERVAL:
            _read_frame(stream)
        pace = (stream.position - position) / elapsed
    while not stream.has_picture:
        if time.monotonic() > started + _MAX_KEY_FRAME_WAIT:
            raise CameraError("the stream has no key frame. Shorten its I-frame interval.")
        _read_frame(stream)


def _read_frame(stream: VideoStream) -> None:
    if not stream.read():
        raise CameraError("the stream has stopped. Check the camera and the network.")


def _url_with_login(job: Job) -> str:
    if job.username is None:
        return job.address
    parts = urlsplit(job.address)
    login = f"{quote(job.username, safe='')}:{quote(job.password or '', safe='')}"
    return parts._replace(netloc=f"{login}@{parts.netloc}").geturl()

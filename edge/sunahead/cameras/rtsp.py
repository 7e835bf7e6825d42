"""A camera with an RTSP stream, which is opened anew for each frame.

A stream that stayed open would have to be received without a pause. Opening it anew costs a wait
for a key frame, and leaves the processor idle in between. Its packets are read without decoding
them, and then only a key frame is decoded, if that is recent enough.
"""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import cv2

from sunahead.cameras.job import LINGER, CameraError, Deliver, Job, Shot, WaitForRequest
from sunahead.cameras.memory_file import memory_file
from sunahead.cameras.pixels import jpeg, require_size
from sunahead.core.arrays import Array
from sunahead.core.frame_limits import MAX_BYTES
from sunahead.core.heap import release_freed_memory, share_one_heap

# Opening or reading may take this long, which allows for a wait for the next key frame.
_TIMEOUT_MS = 10_000
# The pace is measured over this many seconds, so that it spans several frames.
_PACE_INTERVAL = 0.5
# A backlog is read for at most this many seconds, so that the frame still comes in time.
_MAX_CATCH_UP = 8.0
# A live stream advances one second a second. Above this pace, a backlog is still being read.
_MAX_LIVE_PACE = 1.5
# A key frame is waited for for this many seconds. A "smart" codec sends one only now and then.
_MAX_KEY_FRAME_WAIT = 30.0
# A key frame of up to this many seconds is used. After that, the frames that follow it are decoded
# too, which gives a fresher picture and costs several times as much.
_MAX_KEY_FRAME_AGE = 2.0
# TCP is used because, over UDP, a lost packet smears the frame. FFmpeg would decode several frames
# to learn what the stream is, so it is told to look at as little as it can.
_STREAM_OPTIONS = "rtsp_transport;tcp|allowed_media_types;video|probesize;32|fpsprobesize;0"
_FILE_OPTIONS = "analyzeduration;1|fpsprobesize;0"
# Each further thread of a decoder holds frames of its own.
_ONE_THREAD = [cv2.CAP_PROP_N_THREADS, 1]
_UNDECODED = [cv2.CAP_PROP_FORMAT, -1]


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Deliver the stream's present frame, and keep the stream open only while it is being aimed."""
    share_one_heap()  # The decoder's frames then go back to the system.
    try:
        with _opened_stream(job, _UNDECODED) as stream:
            packets = _Packets(stream)
            while wanted := wait(LINGER if job.aiming else 0):
                job = wanted
                packets.catch_up()
                if (shot := packets.shot()) is None:
                    break
                deliver(shot)
        if wanted:
            deliver(_decoded_shot(job))
    finally:
        release_freed_memory()


@contextmanager
def _opened_stream(job: Job, properties: Sequence[int] = ()) -> Iterator[cv2.VideoCapture]:
    timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _TIMEOUT_MS, cv2.CAP_PROP_READ_TIMEOUT_MSEC]
    stream = _open(_url_with_login(job), _STREAM_OPTIONS, [*timeouts, _TIMEOUT_MS, *properties])
    try:
        if not stream.isOpened():
            raise CameraError("the stream does not open. Check its address, path and login.")
        yield stream
    finally:
        stream.release()


def _decoded_shot(job: Job) -> Shot:
    """Decode every frame up to the present, for a codec such as VP8 that needs its container."""
    with _opened_stream(job) as stream:
        require_size(stream.get(cv2.CAP_PROP_FRAME_WIDTH), stream.get(cv2.CAP_PROP_FRAME_HEIGHT))
        _skip_backlog(stream, stream.grab)
        found, bgr = stream.retrieve()
    if not found:
        raise CameraError("the stream's frame cannot be decoded. Choose H.264 or MJPEG.")
    return Shot(jpeg(bgr))


def _skip_backlog(stream: cv2.VideoCapture, read: Callable[[], bool]) -> None:
    """Call `read`, which reads one frame, until the stream passes no faster than time does.

    A camera may begin by sending all the frames since its last key frame, which are old.
    """
    deadline, pace = time.monotonic() + _MAX_CATCH_UP, math.inf
    _require_frame(read())
    while pace > _MAX_LIVE_PACE and time.monotonic() < deadline:
        start, position = time.monotonic(), _position(stream)
        while (elapsed := time.monotonic() - start) < _PACE_INTERVAL:
            _require_frame(read())
        pace = (_position(stream) - position) / elapsed


def _require_frame(found: bool) -> None:
    if not found:
        raise CameraError("the stream has stopped. Check the camera and the network.")


def _position(stream: cv2.VideoCapture) -> float:
    """Return the time of the last frame that was read, in seconds of the stream."""
    return stream.get(cv2.CAP_PROP_POS_MSEC) / 1000


class _Packets:
    """Reads a stream, and holds its packets from the last key frame on."""

    def __init__(self, stream: cv2.VideoCapture) -> None:
        self._stream = stream
        self._packets: list[bytes] = []
        self._key_position = 0.0

    def catch_up(self) -> None:
        """Read up to the present, and at least one key frame."""
        started = time.monotonic()
        _skip_backlog(self._stream, self._read)
        while not self._packets:
            if time.monotonic() > started + _MAX_KEY_FRAME_WAIT:
                raise CameraError("the stream has no key frame. Shorten its I-frame interval.")
            _require_frame(self._read())

    def shot(self) -> Shot | None:
        """Return the key frame if it is recent, or else the newest, or None if neither decodes."""
        age, key_frame = max(0.0, _position(self._stream) - self._key_position), self._packets[0]
        if key_frame.startswith(b"\xff\xd8"):  # In MJPEG, every frame is a key frame and a JPEG.
            return Shot(key_frame)
        # The parameter sets of H.264 and H.265 may be only in the stream's description.
        found, header = self._stream.retrieve(
            flag=int(self._stream.get(cv2.CAP_PROP_CODEC_EXTRADATA_INDEX))
        )
        start = [header.tobytes()] if found and header is not None else []
        if age <= _MAX_KEY_FRAME_AGE and (bgr := _decode_last([*start, key_frame], 1)) is not None:
            return Shot(jpeg(bgr), age)
        bgr = _decode_last([*start, *self._packets], len(self._packets))
        return None if bgr is None else Shot(jpeg(bgr))

    def _read(self) -> bool:
        """Read one frame's packet, and return whether one came."""
        found, packet = self._stream.read()
        if not found:
            return False
        if self._stream.get(cv2.CAP_PROP_LRF_HAS_KEY_FRAME):
            self._packets, self._key_position = [packet.tobytes()], _position(self._stream)
        elif self._packets and sum(map(len, self._packets)) < MAX_BYTES:
            self._packets.append(packet.tobytes())
        else:
            self._packets = []
        return True


def _decode_last(chunks: list[bytes], frames: int) -> Array | None:
    """Decode a piece of video of so many frames, and return the last that it gives, as BGR."""
    with memory_file() as file:
        file.writelines(chunks)
        file.seek(0)
        video = _open(f"/dev/fd/{file.fileno()}", _FILE_OPTIONS, [])
        try:
            require_size(video.get(cv2.CAP_PROP_FRAME_WIDTH), video.get(cv2.CAP_PROP_FRAME_HEIGHT))
            if (grabbed := sum(video.grab() for _ in range(frames))) == frames:
                return video.retrieve()[1]
        finally:
            video.release()
    return _decode_last(chunks, grabbed) if grabbed else None  # A failed grab drops the last frame.


def _open(source: str, options: str, properties: list[int]) -> cv2.VideoCapture:
    """Open a stream or a file with these options for FFmpeg, and properties for OpenCV."""
    os.environ["OPENCV_FFMPEG_CAPTURE_OPTIONS"] = options
    return cv2.VideoCapture(source, cv2.CAP_FFMPEG, [*properties, *_ONE_THREAD])


def _url_with_login(job: Job) -> str:
    if job.username is None:
        return job.address
    parts = urlsplit(job.address)
    login = f"{quote(job.username, safe='')}:{quote(job.password or '', safe='')}"
    return parts._replace(netloc=f"{login}@{parts.netloc}").geturl()

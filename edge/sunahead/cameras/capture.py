"""The daemon's handle on a capture process, which can be killed at any moment."""

import json
import mmap
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field

import msgspec
import numpy as np

from sunahead.cameras.job import CLOSE_TIMEOUT, Job, RawLayout, Shot, too_large
from sunahead.cameras.memory_file import memory_file
from sunahead.cameras.pixels import raw_bgr
from sunahead.cameras.table import CAMERAS
from sunahead.core.errors import InputError
from sunahead.core.frame_limits import MAX_BYTES, Exposure
from sunahead.imaging.jpeg import encode_jpeg

NO_FRAME_IN_TIME = "it gave no frame in time. Check the camera and its cable."

# The reply's first line holds only a few numbers or an error message.
_MAX_HEADER_BYTES = 8192
# The seconds to wait for the driver to be imported. It is generous, for a small board at boot.
_PROBE_TIMEOUT = 45.0
# NumPy and OpenCV would otherwise start a thread for each core, each with memory of its own.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}


class _ReplyHeader(msgspec.Struct):
    """The line of JSON that comes before the image. `length` is the image's size in bytes."""

    error: str | None = None
    nothing_new: bool = False
    length: int = 0
    age: float = 0.0
    exposure: Exposure | None = None
    mark: str | None = None
    layout: RawLayout | None = None


@dataclass(eq=False)
class Reply:
    """The answer to one request. `cold` says that its process was started for it.

    `outcome` is None until `done` is set, and is then the shot or the reason why there is none.
    `nothing_new` says that the only reason is that the source has no new image yet. The times are
    on the monotonic clock.
    """

    started_at: float
    cold: bool
    finished_at: float = 0.0
    outcome: Shot | str | None = None
    nothing_new: bool = False
    done: threading.Event = field(default_factory=threading.Event)


class Capture:
    """A capture process for one kind of camera. It serves requests until it fails or is closed."""

    def __init__(self, kind: str, monotonic: Callable[[], float]) -> None:
        self._monotonic, self._ending = monotonic, False
        self.pending: Reply | None = None  # The reply that the process still owes.
        self._thread: threading.Thread | None = None
        self._shared = memory_file()
        descriptor = self._shared.fileno()
        worker = ["-m", "sunahead.cameras.worker", CAMERAS[kind].module, str(descriptor)]
        # Jobs go through a pipe, since any user can read a command line. What drivers print is
        # dropped, since they repeat a URL with its password.
        self._process = subprocess.Popen(
            [sys.executable, "-P", *worker],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[descriptor],
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C then reaches only the parent.
        )

    @property
    def alive(self) -> bool:
        """Whether the process runs, and has neither failed nor been told to end."""
        return not self._ending and self._process.poll() is None

    def request(self, job: Job) -> Reply:
        """Ask a process that is alive and owes no reply for a shot, and return at once."""
        reply = self.pending = Reply(self._monotonic(), cold=self._thread is None)
        self._run_on_thread(lambda: self._supervise(job, reply))
        return reply

    def close(self) -> None:
        """Let a process that owes no reply close its camera and end, without waiting for that."""
        if not self._ending:
            self._ending = True
            self._run_on_thread(self._finish)

    def kill(self) -> None:
        """Kill the process, without waiting for it to end."""
        self._ending = True
        self._process.kill()

    def ended(self, timeout: float = 0.0) -> bool:
        """Wait at most about `timeout` seconds, and return whether the process has ended.

        A process that is stuck in the kernel does not end even when it is killed.
        """
        if self._thread:
            self._thread.join(timeout)
            if self._thread.is_alive():
                return False
        try:
            self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            return False
        self._finish()
        return True

    def _run_on_thread(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, name="camera", daemon=True)
        thread.start()
        self._thread = thread

    def _supervise(self, job: Job, reply: Reply) -> None:
        """Collect the outcome, and then end the process if it has failed."""
        try:
            outcome = self._exchange(job, reply)
        except (OSError, ValueError, msgspec.DecodeError):
            outcome = "the capture process died"
        if failed := isinstance(outcome, str) and not reply.nothing_new:
            self._ending = True
        self.pending = None
        reply.finished_at, reply.outcome = self._monotonic(), outcome
        reply.done.set()
        if failed:
            self._finish()

    def _finish(self) -> None:
        """Close the pipes, which tells the process to end, and kill it if it does not."""
        killer = threading.Timer(CLOSE_TIMEOUT, self._process.kill)
        killer.daemon = True
        killer.start()
        with suppress(OSError), closing(self._shared), self._process:
            pass  # Leaving this block closes the pipes and waits.
        killer.cancel()

    def _exchange(self, job: Job, reply: Reply) -> Shot | str:
        """Send the job to the process, and return its shot or its error message."""
        stdout, stdin = self._process.stdout, self._process.stdin
        assert stdout and stdin
        stdin.write(json.dumps(job._asdict()).encode() + b"\n")
        stdin.flush()
        header = msgspec.json.decode(stdout.readline(_MAX_HEADER_BYTES), type=_ReplyHeader)
        if header.error is not None:
            reply.nothing_new = header.nothing_new
            return header.error
        layout = header.layout
        if layout is None and header.length > MAX_BYTES:
            return str(too_large())
        if layout is None:
            data = stdout.read(header.length)
        elif layout.size != layout.full_size:
            data = os.pread(self._shared.fileno(), header.length, 0)
        else:
            data, layout = self._shared_as_jpeg(layout), None
        return Shot(data, header.age, header.exposure, header.mark, layout)

    def _shared_as_jpeg(self, layout: RawLayout) -> bytes:
        """Encode the full-size raw frame where it lies in shared memory, and free that memory."""
        pixels = np.frombuffer(mmap.mmap(self._shared.fileno(), 0), np.uint8)
        jpeg = encode_jpeg(raw_bgr(pixels, layout))
        self._shared.truncate(0)
        return jpeg


def capture_once(job: Job, timeout: float) -> Shot | str:
    """Return a shot from a process of its own, or why none came within `timeout` seconds."""
    capture = Capture(job.kind, time.monotonic)
    reply = capture.request(job)
    if reply.done.wait(timeout):
        capture.close()
        capture.ended(CLOSE_TIMEOUT)
    outcome = reply.outcome or NO_FRAME_IN_TIME
    capture.kill()
    return outcome


def require_driver(job: Job) -> None:
    """Refuse a camera whose driver is not installed. One that is merely absent may come later."""
    if job.kind == "picamera":
        outcome = capture_once(job._replace(probe=True), _PROBE_TIMEOUT)
        if isinstance(outcome, str) and outcome != NO_FRAME_IN_TIME:
            raise InputError(outcome)

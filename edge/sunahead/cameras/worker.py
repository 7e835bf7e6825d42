"""The capture process, which takes a frame for each request.

A request is a `Job`, as a line of JSON on standard input. The reply is a line of JSON and then the
image, on standard output. Raw pixels go into memory that is shared with the daemon instead. The
process ends when its input is closed or its driver fails, and the driver's hangs, leaks and memory
end with it.
"""

import importlib
import json
import os
import select
import signal
import sys
from contextlib import suppress
from typing import BinaryIO

from sunahead.cameras.job import (
    CAPTURE_TIMEOUT,
    CLOSE_TIMEOUT,
    CameraError,
    CaptureFunction,
    Job,
    NoNewImageError,
    Shot,
)


class _Requests:
    """Reads the daemon's requests and answers them. `job` is the one that awaits its reply.

    An alarm ends the process if a driver hangs, even when the daemon is gone.
    """

    def __init__(self, pipe: BinaryIO, shared_memory: int) -> None:
        self._pipe, self._shared_memory = pipe, shared_memory
        self.job: Job | None = None

    def wait(self, timeout: float | None = None, /) -> Job | None:
        """Return the job that awaits its shot, or None if none comes within `timeout` seconds."""
        if self.job is None:
            signal.alarm(0)
            if select.select([sys.stdin], [], [], timeout)[0] and (line := sys.stdin.readline()):
                self.job = Job(**json.loads(line))
            signal.alarm(CAPTURE_TIMEOUT if self.job else CLOSE_TIMEOUT)
        return self.job

    def deliver(self, shot: Shot) -> None:
        """Answer the request with a shot."""
        header = shot._asdict()
        header["length"] = len(header.pop("data"))
        if shot.layout:
            os.pwrite(self._shared_memory, shot.data, 0)
        self.reply(header, b"" if shot.layout else shot.data)

    def reply(self, header: dict[str, object], data: bytes = b"") -> None:
        """Answer the request with a line of JSON, and the data that it announces."""
        self.job = None
        self._pipe.write(json.dumps(header).encode() + b"\n")
        self._pipe.write(data)
        self._pipe.flush()
        signal.alarm(CLOSE_TIMEOUT)


def main(driver_module: str, shared_memory: int) -> None:
    """Answer requests with the driver in this module, until there are no more or it fails."""
    # When memory runs out, Linux is to kill this process and not the daemon, which starts another.
    with suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:  # noqa: PTH123
        score.write("1000")
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # What a driver prints must not get into the reply.
        requests = _Requests(pipe, shared_memory)
        while job := requests.wait():
            try:
                capture: CaptureFunction = importlib.import_module(driver_module).capture
                capture(job, requests.deliver, requests.wait)
            except NoNewImageError as error:
                requests.reply({"error": str(error), "nothing_new": True})
            except CameraError as error:
                requests.reply({"error": str(error)})
                return
            except Exception as error:
                # A network driver's message may repeat a URL with its password, so it is left out.
                detail = f": {error}"[:300] if job.kind in ("picamera", "usb", "folder") else ""
                requests.reply({"error": f"the driver raised {type(error).__name__}{detail}"})
                return


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

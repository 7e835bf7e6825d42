"""What passes between the daemon and its capture process. It imports nothing heavy."""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

from sunahead.core.frame_limits import MAX_BYTES, Exposure

# A process ends itself if one capture takes this many seconds. By then its minute has passed.
CAPTURE_TIMEOUT = 65
# It has this many seconds to stop or close the camera, since that may hang.
CLOSE_TIMEOUT = 5
# A camera that is slow to open streams on for this many seconds, in case someone is aiming it.
LINGER = 2.5
# A Pi camera starts at this exposure. It is roughly the "sunny 16" rule, for a lens of f/2.
FIRST_EXPOSURE_US = 200


class CameraError(Exception):
    """A failed capture. The message is shown to users, so it holds no address or secret."""


class NoNewImageError(CameraError):
    """The source works, but has had no new image since the last shot."""


class Job(NamedTuple):
    """The settings of one capture.

    `kind` is a key of the table of cameras. `address` is a URL without its login, a device or a
    path. `seen` is the `mark` of the last shot. With `probe`, the driver only checks that it is
    installed, and delivers an empty shot. With `small_side`, a camera's scaler or a stream's
    decoder may deliver a raw frame whose shorter side has that many pixels. `aiming` says that
    another request will probably follow at once.
    """

    kind: str
    address: str = ""
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None
    size: tuple[int, int] | None = None
    exposure_us: int | None = None
    gain: float | None = None
    colour_gains: tuple[float, float] | None = None
    seen: str | None = None
    probe: bool = False
    small_side: int | None = None
    aiming: bool = False

    def __repr__(self) -> str:
        return f"Job({self.kind!r})"


class RawLayout(NamedTuple):
    """How a raw frame's pixels lie in memory. `format` is libcamera's name for their order.

    `size` is the width and height, and `stride` the bytes from one row to the next. `full_size` is
    that of the camera's own picture, which a small frame shows whole.
    """

    format: Literal["RGB888", "YUV420"]
    size: tuple[int, int]
    stride: int
    full_size: tuple[int, int]


class Shot(NamedTuple):
    """An encoded JPEG or PNG that was taken `age` seconds ago, or raw pixels if it has a `layout`.

    A driver that could deliver one image twice sets `mark` to identify it, and gets that back as
    the next job's `seen`.
    """

    data: bytes
    age: float = 0.0
    exposure: Exposure | None = None
    mark: str | None = None
    layout: RawLayout | None = None


Deliver = Callable[[Shot], None]


class WaitForRequest(Protocol):
    """How a driver that keeps its camera open learns that another shot is wanted."""

    def __call__(self, timeout: float | None = None, /) -> Job | None:
        """Return the job that awaits its shot, or None if none comes within `timeout` seconds."""


class CaptureFunction(Protocol):
    """What a camera driver's module offers under the name `capture`."""

    def __call__(self, job: Job, deliver: Deliver, wait: WaitForRequest, /) -> None:
        """Open the camera, deliver one shot and close it, or raise `CameraError`.

        The shot is delivered before the camera is closed, since closing may hang. A driver that
        keeps its camera open delivers a fresh shot each time that `wait` returns a job. One that
        returns is called again for the next shot.
        """


def too_large() -> CameraError:
    """Return the error for an image of more than `MAX_BYTES`."""
    return CameraError(f"the image has over {MAX_BYTES:,} bytes. Lower the camera's resolution.")

"""What passes between the daemon and its capture process. It imports nothing heavy."""

from collections.abc import Callable
from typing import Literal, NamedTuple

MAX_BYTES = 32 * 1024 * 1024  # of an encoded frame
MAX_PIXELS = 25_000_000
LIFETIME = 65  # seconds, after which a capture process ends itself

Kind = Literal["picamera", "rtsp", "usb", "snapshot", "folder"]
Exposure = dict[str, float | list[float]]


class CameraError(Exception):
    """A failed capture. The message is shown to users, so it holds no address or secret."""


class Job(NamedTuple):
    """One capture. `place` is a URL without its login, a device or a path."""

    kind: Kind
    place: str = ""
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None
    size: tuple[int, int] | None = None
    exposure_us: int | None = None
    gain: float | None = None
    colour_gains: tuple[float, float] | None = None
    seen: str | None = None  # the last shot's `mark`
    probe: bool = False  # only check that the driver is installed

    def __repr__(self) -> str:
        return f"Job({self.kind!r})"


class Shot(NamedTuple):
    """A JPEG or PNG, taken `age` seconds ago. `mark` tells one file from the next."""

    data: bytes
    age: float = 0.0
    exposure: Exposure | None = None
    mark: str | None = None


Deliver = Callable[[Shot], None]


def too_large() -> CameraError:
    """The refusal of a frame past `MAX_BYTES`."""
    return CameraError(f"the image has over {MAX_BYTES:,} bytes. Lower the camera's resolution.")

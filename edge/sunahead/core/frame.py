"""A camera's frame, and the protocol of anything that supplies frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from sunahead.core.arrays import Array
from sunahead.core.frame_limits import Exposure

FrameFault = Literal["frame_missing", "frame_unreadable"]

# Seconds. Even the fastest cloud is followed at this pace, and more frames would only cost time.
SHORTEST_INTERVAL = 10


@dataclass(frozen=True)
class Frame:
    """A picture of the sky, and the time at which it was taken.

    `rgb` is uint8 (height, width, 3), and each side is `reduced` times shorter than in the camera's
    own picture. `encoded` is the original JPEG or PNG, and `exposure` holds the settings that the
    camera reported, where these are known. A raw frame comes from a camera's scaler or a stream's
    decoder, and has no file. Its `scaled_from` is the width and height of the picture that it shows
    in small.
    """

    time: float
    rgb: Array
    encoded: bytes | None = None
    exposure: Exposure | None = None
    reduced: int = 1
    scaled_from: tuple[int, int] | None = None

    @property
    def size(self) -> tuple[int, int]:
        """The width and height in pixels of the picture that the camera took."""
        height, width = self.rgb.shape[:2]
        return self.scaled_from or (width * self.reduced, height * self.reduced)


class FrameSource(Protocol):
    """A camera, a recording or a simulated sky."""

    def frame(self, minute: int) -> Frame | FrameFault:
        """Return the newest frame of the minute that ends at `minute`, or why there is none."""

    def earlier_frames(self, minute: int) -> Sequence[Frame]:
        """Return that minute's other frames, oldest first. It is called after `frame`."""


def frame_slot(time: float) -> int:
    """Return the number of the slot that a frame falls in. Only a slot's newest frame is used."""
    return math.ceil(time / SHORTEST_INTERVAL)

"""What the cycle needs from any camera."""

from dataclasses import dataclass
from typing import Literal, Protocol

from sunahead.arrays import Array

FrameFault = Literal["frame_missing", "frame_unreadable"]


@dataclass(frozen=True)
class Frame:
    """uint8 RGB, and when it was taken."""

    time: float
    rgb: Array


class FrameSource(Protocol):
    """A camera, a recording or a simulated sky."""

    def frame(self, minute: int) -> Frame | FrameFault:
        """The newest frame of the minute that ends at `minute`, or why there is none."""

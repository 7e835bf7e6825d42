"""A simulated site as a camera."""

from sunahead.cameras.images import decode_frame
from sunahead.cameras.simulated.world import World
from sunahead.cameras.source import Frame, FrameFault


class SimulatedCamera:
    """Takes a frame on each whole minute."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.latest: Frame | None = None

    def frame(self, minute: int) -> Frame | FrameFault:
        """The frame, unless the simulated camera dropped it."""
        jpeg = self._world.frame(minute)
        self.latest = None if jpeg is None else Frame(minute, decode_frame(jpeg), jpeg)
        return self.latest or "frame_missing"

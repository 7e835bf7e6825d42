"""The camera and the sensors as the cycle reads them: an exception is an input that is missing."""

from collections.abc import Sequence

import msgspec

from sunahead.core.frame import Frame, FrameFault, FrameSource
from sunahead.core.reading import Reading, ReadingFault, Sensor
from sunahead.daemon.side_faults import SideFaults


class GuardedCamera(msgspec.Struct, frozen=True):
    """A `FrameSource` whose exceptions fail only the camera."""

    camera: FrameSource
    faults: SideFaults

    def frame(self, minute: int) -> Frame | FrameFault:
        """Return the minute's newest frame, or why there is none."""
        with self.faults.guard("camera", "reading the newest frame"):
            return self.camera.frame(minute)
        return "frame_missing"

    def earlier_frames(self, minute: int) -> Sequence[Frame]:
        """Return the minute's other frames."""
        with self.faults.guard("camera", "reading the earlier frames"):
            return self.camera.earlier_frames(minute)
        return ()


class GuardedSensor(msgspec.Struct, frozen=True):
    """A `Sensor` whose exceptions fail only the sensors."""

    sensor: Sensor
    faults: SideFaults

    def readings(self, minute: int) -> Sequence[Reading | ReadingFault]:
        """Return the readings up to `minute`."""
        with self.faults.guard("sensor", "reading the sensors"):
            return self.sensor.readings(minute)
        return ["measurement_unreadable"]

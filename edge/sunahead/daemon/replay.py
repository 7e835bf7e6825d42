"""The cycle on a recording."""

from sunahead.cameras.recorded import RecordedCamera
from sunahead.daemon.cycle import Cycle
from sunahead.forecast.engine import Engine
from sunahead.recording.reader import Recording
from sunahead.runtimes.model import Model
from sunahead.sensors.recorded import RecordedSensor
from sunahead.sky.sun import SunTable


def has_camera(recording: Recording) -> bool:
    """Whether a recording has frames, and says what camera took them."""
    return bool(recording.site.camera and recording.frames)


def recorded_cycle(
    recording: Recording, sun: SunTable, model: Model | None, *, sensor: bool = True
) -> Cycle:
    """Without a model the frames are not read; without `sensor`, the measurements."""
    measured = recording.measurements if sensor else None
    return Cycle(
        Engine(recording.site, sun, model, recording.mask),
        RecordedCamera(recording) if model and recording.site.camera else None,
        RecordedSensor(measured.quantity, measured.at) if measured else None,
    )

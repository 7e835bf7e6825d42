"""The one cycle that `run`, `replay`, `demo`, `bench` and `evaluate` share."""

from dataclasses import dataclass

from sunahead.cameras.source import FrameSource
from sunahead.forecast.engine import Engine
from sunahead.forecast.outlook import Outlook
from sunahead.forecast.payload import compose
from sunahead.forecast.record import Forecast
from sunahead.sensors.reading import Sensor


@dataclass(frozen=True)
class Cycle:
    """An engine with its inputs."""

    engine: Engine
    camera: FrameSource | None = None
    sensor: Sensor | None = None

    def outlook(self, minute: int) -> Outlook:
        """Read the inputs of the minute that has just ended, and forecast from them."""
        self.engine.stopwatch.laps.clear()
        with self.engine.stopwatch("capture"):
            reading = self.sensor.reading(minute) if self.sensor else None
            frame = None
            if self.camera and self.engine.wants_frame(minute):
                frame = self.camera.frame(minute)
        return self.engine.step(minute, frame, reading)

    def forecast(self, minute: int) -> Forecast:
        """The same, as it is published."""
        outlook = self.outlook(minute)
        with self.engine.stopwatch("payload"):
            return compose(self.engine.site, self.engine.model_name, outlook)

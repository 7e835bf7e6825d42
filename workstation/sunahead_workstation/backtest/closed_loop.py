"""Running the daemon's own cycle against a plant that obeys it, and whose meter feeds back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from sunahead.config.site import Site
from sunahead.core.forecast import Control
from sunahead.core.reading import Reading
from sunahead.core.times import MINUTE
from sunahead.pipeline.control import ControlStage
from sunahead.pipeline.cycle import Cycle
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.recording.camera import RecordedCamera
from sunahead.recording.sensor import RecordedSensor
from sunahead.runtimes.model import Model
from sunahead_workstation.backtest.metrics import Operation
from sunahead_workstation.backtest.scenario import Scenario


class ObedientPlant:
    """A plant that exports the available power or the set-point, whichever is less, as a sensor.

    Its meter gives 1-minute means, and says when it was curtailed only if it `marks`.
    """

    def __init__(self, scenario: Scenario, *, marks: bool) -> None:
        samples = scenario.recording.samples
        self._recorded = RecordedSensor(samples) if samples and scenario.has_pyranometer else None
        self._scenario, self._marks = scenario, marks
        self._setpoint, self._setpoint_ends = math.inf, 0
        self.operation = Operation(*np.full((2, len(scenario.minutes)), np.nan))

    def meter(self, minute: int) -> Reading | None:
        """Run the minute that ends at `minute`. Return its true reading, if it was recorded."""
        at = int(self._scenario.minutes.searchsorted(minute))
        if math.isnan(available := float(self._scenario.available[at])):
            return None
        output = min(available, self._setpoint) if minute == self._setpoint_ends else available
        self.operation.output[at] = output
        return Reading(minute, "power_kw", output, curtailed=output < available)

    def readings(self, minute: int) -> list[Reading]:
        """Run that minute, and return what the pyranometer and the meter report of it."""
        recorded = self._recorded.readings(minute) if self._recorded else []
        readings = [reading for reading in recorded if reading.quantity == "ghi"]
        if meter := self.meter(minute):
            readings.append(meter if self._marks else replace(meter, curtailed=False))
        return readings

    def obey(self, minute: int, control: Control | None) -> None:
        """Take the advice that was issued at `minute`."""
        assert control
        self._setpoint, self._setpoint_ends = control.setpoint_kw, minute + MINUTE
        self.operation.reserve[self._scenario.minutes.searchsorted(minute)] = control.reserve_kw


def run_closed_loop(
    scenario: Scenario,
    model: Model | None,
    risks: Sequence[float],
    *,
    marks: bool = False,
    advance: Callable[[], None] = lambda: None,
) -> list[Operation]:
    """Return how the plant runs at each risk. `advance` is called after each minute.

    A pyranometer's forecast of the sky does not depend on the set-point. So where there is one,
    only the first risk runs the whole cycle. Each other has its own plant, floor and set-point, and
    shares that cycle's forecast and plant model. With the meter alone, each runs its own cycle.
    """
    sites = [_at_risk(scenario.site, risk) for risk in risks]
    plants = [ObedientPlant(scenario, marks=marks) for _ in risks]
    whole, recording = 1 if scenario.has_pyranometer else len(risks), scenario.recording
    cycles = [
        Cycle(
            ManagedNowcaster(site, scenario.sun, model, recording.mask),
            RecordedCamera(recording) if model else None,
            plant,
        )
        for site, plant in zip(sites[:whole], plants, strict=False)
    ]
    stages = [ControlStage(site) for site in sites[whole:]]
    for minute in scenario.minutes.tolist():
        forecasts = [cycle.index_forecast(minute) for cycle in cycles]
        for stage, plant in zip(stages, plants[whole:], strict=True):
            forecasts.append(stage.finish(_with_meter(forecasts[0], plant.meter(minute))))
        for plant, forecast in zip(plants, forecasts, strict=True):
            plant.obey(minute, forecast.control)
        advance()
    return [plant.operation for plant in plants]


def _at_risk(site: Site, risk: float) -> Site:
    """Return the site with another risk."""
    assert site.control
    return msgspec.structs.replace(site, control=msgspec.structs.replace(site.control, risk=risk))


def _with_meter(forecast: IndexForecast, meter: Reading | None) -> IndexForecast:
    """Return the forecast with another plant's reading in place of its own meter's."""
    own = forecast.readings.get("power_kw")
    if meter is None or own is None or own.rejected:
        return forecast
    flag = None if own.flag == "measurement_curtailed" else own.flag
    mean = replace(
        own, value=meter.value, flag="measurement_curtailed" if meter.curtailed else flag
    )
    return msgspec.structs.replace(
        forecast,
        readings={**forecast.readings, "power_kw": mean},
        standing={**forecast.standing, "power_kw": mean},
    )

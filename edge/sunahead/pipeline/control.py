"""The last stage of a forecast: its floors, and with `[control]` a set-point and a reserve."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from sunahead.config.control import DEFAULT_RISK, ControlSettings
from sunahead.config.plant import Plant
from sunahead.config.sensor_settings import declared_quantity
from sunahead.config.site import Site
from sunahead.core.arrays import Floats
from sunahead.core.flags import is_doubted
from sunahead.core.forecast import Control
from sunahead.core.horizon import LEADS, MIN_SCORED_ELEVATION
from sunahead.core.reading import Quantity, Reading, ReadingFault
from sunahead.pipeline.own_curtailment import OwnCurtailment
from sunahead.postprocess.floor import FloorCalibrator
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.postprocess.path_minimum import lowest_so_far
from sunahead.postprocess.setpoint import SetpointLimiter, highest_safe_output

_SCORED_COS_ZENITH = np.sin(np.radians(MIN_SCORED_ELEVATION))


class ControlStage:
    """All that depends on the site's risk. Call `marked` before a forecast, and `finish` after."""

    def __init__(self, site: Site) -> None:
        risk, self._plant = site.control.risk if site.control else DEFAULT_RISK, site.plant
        self._calibrators: dict[Quantity, FloorCalibrator] = {"ghi": FloorCalibrator(risk)}
        self._adviser = None
        if site.plant:
            self._calibrators["power_kw"] = FloorCalibrator(risk)
        if site.plant and site.control:
            has_meter = "power_kw" in map(declared_quantity, site.sensors)
            self._adviser = _Adviser(site.control, site.plant, has_meter=has_meter)

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays that a restart goes on from, by their stored names."""
        arrays = {f"floor.{quantity}": one.bias for quantity, one in self._calibrators.items()}
        return arrays | ({"control.setpoint": self._adviser.limiter.last} if self._adviser else {})

    def marked(
        self, minute: int, received: Sequence[Reading | ReadingFault]
    ) -> Sequence[Reading | ReadingFault]:
        """Return what came in the minute, with the meter's readings at our set-point marked."""
        return self._adviser.marked(minute, received) if self._adviser else received

    def finish(self, forecast: IndexForecast) -> IndexForecast:
        """Learn from the minute's readings, and return the forecast with its floors and advice."""
        floors = {quantity: self._floor(quantity, forecast) for quantity in self._calibrators}
        forecast = replace(forecast, floors=floors)
        return self._adviser.advise(forecast) if self._adviser else forecast

    def _floor(self, quantity: Quantity, forecast: IndexForecast) -> Floats:
        """Return one quantity's floor. Where nothing shows the sky, or in doubt, it is 0."""
        if is_doubted(forecast.flags):
            return np.zeros(LEADS)
        calibrator, reading = self._calibrators[quantity], forecast.readings.get(quantity)
        if reading and (reading.rejected or reading.span > 1 or reading.flag == "plant_down"):
            reading = None
        if reading:
            calibrator.learn(reading)
        if forecast.path_minimum is None:
            return np.zeros(LEADS)
        clear, most = forecast.clear.ghi[1:], math.inf
        quantiles: Floats = forecast.path_minimum * lowest_so_far(clear)
        p10: Floats = forecast.low * clear
        if quantity == "power_kw":
            assert self._plant and forecast.power and forecast.power.path_minimum is not None
            quantiles, p10 = forecast.power.path_minimum, forecast.power.low[1:]
            most = self._plant.max_kw
        # A quantity that is not measured takes the calibration of the one that is.
        source = quantity if quantity in forecast.standing else min(forecast.standing or [quantity])
        has_camera = "camera" in forecast.method
        floor = self._calibrators[source].floor(quantiles, p10, has_camera=has_camera)
        if reading and forecast.clear.up[0] > _SCORED_COS_ZENITH:
            if not reading.is_lower_bound:
                calibrator.watch(forecast.minute, floor, most)
            elif "ghi" in forecast.standing:  # Otherwise the floor rests on the bound itself.
                calibrator.watch(forecast.minute, floor, min(most, reading.value))
        return floor.values


class _Adviser:
    """Works out the set-point and the reserve. `has_meter` says that the site file names one."""

    def __init__(self, settings: ControlSettings, plant: Plant, *, has_meter: bool) -> None:
        self._curtailment = OwnCurtailment(settings, plant)
        self.limiter = SetpointLimiter(settings, plant)
        self._ramp_kw, self._fallback_kw = settings.ramp_kw(plant), settings.fallback_kw(plant)
        self._has_meter = has_meter

    def marked(
        self, minute: int, received: Sequence[Reading | ReadingFault]
    ) -> Sequence[Reading | ReadingFault]:
        """Mark the readings by the last set-point, which after a restart is the stored one."""
        issued, setpoint = self.limiter.last.tolist()
        self._curtailment.add_setpoint(int(issued), setpoint)
        return self._curtailment.marked(minute, received)

    def advise(self, forecast: IndexForecast) -> IndexForecast:
        """Return the forecast with its `control`, and the flags that qualify it."""
        minute, floor = forecast.minute, forecast.floors["power_kw"]
        self._has_meter = self._has_meter or "power_kw" in forecast.readings
        output = self._output(forecast)
        trusted = "sensor" in forecast.method and not is_doubted(forecast.flags)
        falls_back = "night" not in forecast.flags and (output is None or not trusted)
        target = self._fallback_kw if falls_back else highest_safe_output(floor, self._ramp_kw)
        present = self.limiter.standing(minute) if output is None else output
        setpoint = self.limiter.step(minute, target, output)
        if output is None:  # The plant may be making all that it is allowed to.
            present = max(present, setpoint)
        reserve = present if falls_back else max(present - float(floor[-1]), 0.0)
        flags = ["setpoint_fallback"] * falls_back
        flags += ["setpoint_ignored"] * self._curtailment.is_ignored
        control = Control(setpoint, round(reserve, 3))
        return replace(forecast, flags=forecast.flags + flags, control=control)

    def _output(self, forecast: IndexForecast) -> float | None:
        """Return the plant's output in the minute that has ended, or None if nothing tells it.

        Between a slow meter's readings, and at a site without one, it is the estimate of the
        available power, or the set-point if that was lower.
        """
        meter = forecast.standing.get("power_kw")
        if "night" in forecast.flags:
            return 0.0
        if meter and meter.span == 1 and meter.time == forecast.minute:
            return max(meter.value, 0.0)
        if self._has_meter and not meter:
            return None
        if forecast.now is None or forecast.power is None:
            return max(meter.value, 0.0) if meter else None
        available = float(forecast.power.expected[0])
        if not self.limiter.last[0] or self._curtailment.is_ignored:
            return min(available, max(meter.value, 0.0)) if meter else available
        return min(available, self.limiter.standing(forecast.minute))

"""Collecting the state of a live daemon and its parts, for the health message."""

import math
from typing import get_args

from msgspec.structs import replace

from sunahead.calibration.live import Calibrator
from sunahead.cameras.live import LiveCamera
from sunahead.core.health import ComponentHealth, Health, Vitals
from sunahead.core.reading import ReadingFault
from sunahead.daemon import board
from sunahead.daemon.device import memory
from sunahead.daemon.parts import Parts
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.sensors.complaints import Complaints

_ABSENT, _OK = ComponentHealth("absent"), ComponentHealth("ok")


def collect_vitals(
    parts: Parts,
    uptime: float,
    latency: float,
    clock_trouble: str | None,
    forecast: IndexForecast | None,
) -> Vitals:
    """Collect the state of the computer and of each part. A part's exception overrides its state.

    `uptime` and `latency` are in seconds. `clock_trouble` says why the clock is not trusted, in
    which case there is no forecast.
    """
    vitals = Vitals(
        uptime_s=int(uptime),
        latency_ms=round(1000 * latency, 1) if forecast and math.isfinite(latency) else None,
        clock=ComponentHealth.of(clock_trouble),
        host=parts.twin_watch.host,
        run_id=parts.twin_watch.run_id,
        outputs=_OK,
        housekeeping=_OK,
    )
    with parts.faults.guard("housekeeping", "measuring the computer"):
        vitals = _with_computer(vitals)
    with parts.faults.guard("housekeeping", "asking the parts for their state"):
        vitals = _with_parts(vitals, parts, forecast)
    troubles = parts.faults.troubles().items()
    return replace(vitals, **{part: ComponentHealth.of(text) for part, text in troubles})


def _with_computer(vitals: Vitals) -> Vitals:
    throttled, since_boot = board.throttling() or (None, None)
    return replace(
        vitals,
        memory_mb=memory().resident_mb,
        temperature_c=board.temperature(),
        throttled=throttled,
        throttled_since_boot=since_boot,
    )


def _with_parts(vitals: Vitals, parts: Parts, forecast: IndexForecast | None) -> Vitals:
    camera, calibrator, models = parts.camera, parts.calibrator, parts.models
    recorder, web = parts.recorder.opened, parts.web.opened
    return replace(
        vitals,
        exposure=camera.latest.exposure if camera and camera.latest else None,
        exposure_source=camera.exposure.source if camera else None,
        frame_interval_s=camera.interval if camera else None,
        camera=_camera_status(camera, forecast) if camera else _ABSENT,
        geometry=_geometry_status(calibrator, forecast) if calibrator else _ABSENT,
        sensor=_sensor_status(forecast, parts.complaints),
        recording=ComponentHealth.of(recorder.trouble) if recorder else _ABSENT,
        model_update=ComponentHealth.of(models.trouble) if models else _ABSENT,
        page=ComponentHealth.of(web.trouble) if web else _ABSENT,
        twin=ComponentHealth.of(twin) if (twin := parts.twin_watch.trouble) else _ABSENT,
    )


def status_line(health: Health, broker_trouble: str | None) -> str:
    """Summarize the health in one line for `systemctl status`."""
    notes = [f"{name}: {part.detail}" for name, part in health.parts() if part.detail]
    notes += [f"broker: {broker_trouble}"] if broker_trouble else []
    headline = (
        f"Forecast at {health.issued_at} by {health.method}" if health.method else "No forecast"
    )
    return "; ".join([headline, *notes])


def _camera_status(camera: LiveCamera, forecast: IndexForecast | None) -> ComponentHealth:
    if camera.state == "ok" and (flag := _first_flag(forecast, "frame")):
        return ComponentHealth.of(flag)
    return ComponentHealth(camera.state, camera.trouble)


def _geometry_status(calibrator: Calibrator, forecast: IndexForecast | None) -> ComponentHealth:
    if not calibrator.camera.calibrated:
        return ComponentHealth.of(
            f"uncalibrated, as {calibrator.waiting_for or 'no sun has been seen.'}"
        )
    return ComponentHealth.of(_first_flag(forecast, "camera_moved"))


def _sensor_status(forecast: IndexForecast | None, complaints: Complaints) -> ComponentHealth:
    """Return the sensors' state. One that is lost is a fault, even while the others work."""
    if forecast is None or "night" in forecast.flags:
        return ComponentHealth("resting")
    fault = next((flag for flag in forecast.flags if flag in get_args(ReadingFault)), None)
    if fault is None and complaints.is_any_sensor_lost():
        fault = "measurement_missing"
    return ComponentHealth.of(fault) if fault or forecast.has_sensor else _ABSENT


def _first_flag(forecast: IndexForecast | None, prefix: str) -> str | None:
    """Return the forecast's first flag that starts with `prefix`, if it has one."""
    flags = forecast.flags if forecast else []
    return next((flag for flag in flags if flag.startswith(prefix)), None)

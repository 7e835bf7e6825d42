"""The cycle on a real camera, sensor, broker and clock."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack

import msgspec

from sunahead.calibration.live import Calibrator
from sunahead.core.errors import InputError
from sunahead.core.forecast import Forecast
from sunahead.core.frame import Frame
from sunahead.core.health import Health
from sunahead.core.horizon import LEADS
from sunahead.core.times import MINUTE, Clock, minute_ending
from sunahead.core.topics import topic
from sunahead.daemon import systemd
from sunahead.daemon.clock import real_minutes
from sunahead.daemon.clock_guard import ClockGuard, age_of
from sunahead.daemon.guarded_inputs import GuardedCamera, GuardedSensor
from sunahead.daemon.health import compose_health
from sunahead.daemon.parts import Parts
from sunahead.daemon.sensor_judge import judge
from sunahead.daemon.setup import Setup
from sunahead.daemon.vitals import collect_vitals, status_line
from sunahead.pipeline.cycle import Cycle
from sunahead.pipeline.payload import compose
from sunahead.postprocess.index_forecast import IndexForecast

log = logging.getLogger(__name__)


def serve(setup: Setup, clock: Clock, must_restart: Callable[[], bool] = lambda: False) -> None:
    """Publish a forecast each minute until the clock says to stop.

    `must_restart` is asked just after each cycle, when a restart costs no forecast.
    """
    with ExitStack() as stack:
        try:
            parts = Parts(setup, clock, stack)
        except (InputError, OSError):
            if setup.models:  # A wrong site file or path is no crash of a model on trial.
                setup.models.stopping()
            raise
        daemon = _Daemon(parts, clock)
        daemon.report_start()
        daemon.extend_sun_table()
        forecast_topic = topic(setup.site.location.id, "forecast")
        log.info("Publishing on %s from the next whole minute.", forecast_topic)
        systemd.check_watchdog()
        systemd.notify("READY=1", status="Waiting for the first minute")
        for minute in real_minutes(clock, daemon):
            daemon.cycle(minute)
            if must_restart():
                break
        else:
            systemd.notify("STOPPING=1")
        if setup.models:
            setup.models.stopping()
        daemon.save_recent_inputs()


class _Daemon:
    """Runs the parts each minute. It is the `MinuteListener` of the loop in `serve`.

    Only the forecast itself may end the daemon with an exception. All else runs under a guard.
    """

    def __init__(self, parts: Parts, clock: Clock) -> None:
        self._parts, self._clock, self._guard = parts, clock, parts.faults.guard
        self._started, self._clock_guard = clock.monotonic(), ClockGuard(clock)
        self._engine = parts.engine
        camera = GuardedCamera(parts.camera, parts.faults) if parts.camera else None
        self._cycle = Cycle(parts.nowcaster, camera, GuardedSensor(parts.sensor, parts.faults))

    def report_start(self) -> None:
        """Give the broker and the page the health of the parts before the first minute has come."""
        parts, minute = self._parts, int(self._clock.now() // MINUTE * MINUTE)
        health = self._health(minute, math.inf, self._clock.untrusted_reason(), None, None)
        parts.connection.publish("health", msgspec.json.encode(health))
        parts.display.use(
            "updating", lambda views: views.show(health, None, None, lambda: math.inf)
        )

    def save_recent_inputs(self) -> None:
        """Keep the recent readings for the next start, with those since the last minute."""
        minute = minute_ending(self._clock.now())
        with self._guard("housekeeping", "saving the recent readings"):
            self._parts.recent.close(minute, self._parts.sensor.readings(minute))

    def prepare(self, minute: int) -> float:
        """Take frames if the coming minute's forecast will use them, or else rest the camera."""
        if not (camera := self._parts.camera):
            return 0.0
        trusted = self._clock_guard.untrusted_reason(minute) is None
        wanted = trusted and self._engine.wants_frame(minute)
        with self._guard("camera", "starting a capture"):
            if wanted:
                return camera.prepare(minute)
            camera.rest()
        return 0.0

    def stepped(self) -> None:
        """Discard the recent frames and samples, whose times are from before the clock's jump."""
        self._engine.forget_frames()
        self._parts.sensor.forget()
        with self._guard("camera", "starting a capture"):
            if self._parts.camera:
                self._parts.camera.rest()

    def extend_sun_table(self) -> None:
        """Make the sun table cover the next forecast now, so that a new day does not delay it."""
        if self._clock.untrusted_reason() is None:
            now = self._clock.now()
            self._parts.sun.at([now - MINUTE, now + (LEADS + 3) * MINUTE])

    def cycle(self, minute: int) -> None:
        """Issue one minute's forecast and health. Slow work waits until they have gone out."""
        parts, age = self._parts, age_of(minute, self._clock)
        parts.display.use("pausing", lambda views: views.cycle_begins())
        if parts.calibrator:  # A mask that was painted in this minute counts for its forecast.
            self._apply_calibration(parts.calibrator)
        clock_trouble = self._clock_guard.untrusted_reason(minute)
        forecasts = None if clock_trouble else self._forecast(minute)
        index_forecast, forecast = forecasts or (None, None)
        for output in parts.outputs:
            output.use("sending the forecast to", lambda o: o.publish_forecast(forecast, age))
        health = self._health(minute, age(), clock_trouble, index_forecast, forecast)
        for output in parts.outputs:
            output.use("sending the health to", lambda o: o.publish_health(health, age))
        systemd.notify("WATCHDOG=1", status=status_line(health, parts.connection.trouble))
        if forecast:
            with self._guard("housekeeping", "saving the recent readings"):
                parts.recent.add(minute, forecast.control.setpoint_kw if forecast.control else None)
        frames: list[Frame] = []
        with self._guard("camera", "handing over the frames"):
            frames = parts.camera.release() if parts.camera else []
        frame = frames[-1] if frames else None
        parts.display.use("updating", lambda views: views.show(health, forecasts, frame, age))
        self._after_publishing(index_forecast, frames)

    def _forecast(self, minute: int) -> tuple[IndexForecast, Forecast]:
        """Return the minute's forecast as a clear-sky index, and as it is published."""
        with self._guard("housekeeping", "recalling the recent readings"):
            self._parts.recent.resume(minute)
        index_forecast = self._cycle.index_forecast(minute)
        forecast = compose(self._engine.site, self._engine.model_name, index_forecast)
        self._clock_guard.issued(minute)
        self._parts.held.readings = index_forecast.readings
        with self._guard("sensor", "judging the readings"):
            self._parts.complaints.night = "night" in index_forecast.flags
            judge(index_forecast.readings.values(), self._engine.site, self._parts.complaints)
        return index_forecast, forecast

    def _health(
        self,
        minute: int,
        latency: float,
        clock_trouble: str | None,
        index_forecast: IndexForecast | None,
        forecast: Forecast | None,
    ) -> Health:
        uptime = self._clock.monotonic() - self._started
        vitals = collect_vitals(self._parts, uptime, latency, clock_trouble, index_forecast)
        return compose_health(self._engine, minute, forecast, vitals)

    def _after_publishing(self, index_forecast: IndexForecast | None, frames: list[Frame]) -> None:
        """Record the minute, calibrate, take up a new model and save the state, as needed."""
        parts, flags = self._parts, index_forecast.flags if index_forecast else []
        frame = frames[-1] if frames else None
        # A frame of the night only checks the position, and its moon must not be taken for the sun.
        is_unusable = any(flag == "night" or flag.startswith("frame_") for flag in flags)
        valid_frame = None if is_unusable else frame
        if index_forecast:
            # Without its newest frame, a replay would take an earlier one for the minute's own.
            kept, samples = frames if valid_frame else [], index_forecast.samples
            parts.recorder.use("adding to", lambda recorder: recorder.add(kept, samples))
        if parts.calibrator:
            self._calibrate(parts.calibrator, valid_frame, moved="camera_moved" in flags)
        if frame and parts.camera and (calibrator := parts.calibrator):
            with self._guard("camera", "judging the exposure"):
                elevation = 90 - parts.sun.sun(frame.time).apparent_zenith
                parts.camera.exposure.observe(frame, elevation, calibrator.camera, calibrator.mask)
        if parts.models:
            used = bool(index_forecast and frame and index_forecast.frame_at == frame.time)
            with self._guard("model_update", "looking for a new model"):
                if model := parts.models.after_cycle(used=used, failed="model_failed" in flags):
                    self._engine.use(model)
        parts.web.use("serving", lambda server: server.listen())
        with self._guard("housekeeping", "the hourly write"):
            parts.hourly_write.run_when_due()
        self.extend_sun_table()

    def _calibrate(self, calibrator: Calibrator, frame: Frame | None, *, moved: bool) -> None:
        """Show the calibrator a frame, from which it may find a new geometry."""
        parts = self._parts
        with self._guard("geometry", "following the sun"):
            if frame:
                calibrator.observe(frame, parts.sun.sun(frame.time), moved=moved)
                if calibrator.seems_elsewhere:
                    self._engine.position.add_track(fits=False)

    def _apply_calibration(self, calibrator: Calibrator) -> None:
        """Pass any new geometry or mask on to the parts that use it."""
        parts = self._parts
        with self._guard("geometry", "applying a calibration"):
            if calibrator.apply_pending():
                self._engine.calibrate(calibrator.camera, calibrator.mask)
                if parts.camera:
                    parts.camera.geometry = calibrator.camera
                if parts.recorder.opened:
                    parts.recorder.opened.describe(*parts.calibrated_site())

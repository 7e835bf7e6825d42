"""The cycle on a real camera, sensor, broker and clock."""

import logging
import math
from contextlib import ExitStack

import msgspec
from msgspec.structs import replace

from sunahead.calibration.live import Calibrator
from sunahead.calibration.stored import path_beside
from sunahead.cameras.live import LiveCamera
from sunahead.cameras.source import Frame
from sunahead.daemon import systemd
from sunahead.daemon.clock import real_minutes
from sunahead.daemon.cycle import Cycle
from sunahead.daemon.display import Display
from sunahead.daemon.health import health
from sunahead.daemon.heap import release_start_up_code
from sunahead.daemon.order import Order, age_of
from sunahead.daemon.setup import Setup, recording_folder
from sunahead.daemon.state import StateFile
from sunahead.daemon.vitals import summary, vitals
from sunahead.forecast.engine import Engine
from sunahead.forecast.horizon import LEADS
from sunahead.forecast.outlook import Outlook
from sunahead.forecast.payload import compose
from sunahead.outputs.home_assistant import discovery
from sunahead.outputs.modbus import ModbusServer
from sunahead.outputs.mqtt import Connection, Handler, topic
from sunahead.recording.recorder import Recorder
from sunahead.sensors.address import parse_source
from sunahead.sensors.mqtt import MqttSensor
from sunahead.sensors.reading import LiveSensor
from sunahead.site import SensorSettings, Site
from sunahead.sky.sun import SunTable
from sunahead.times import MINUTE, Clock
from sunahead.web.page import Page
from sunahead.web.server import WebServer

log = logging.getLogger(__name__)


def serve(setup: Setup, clock: Clock) -> None:
    """Publish a forecast each minute until the clock says to stop."""
    with ExitStack() as stack:
        daemon = _Daemon(setup, clock, stack)
        release_start_up_code()  # before the sun table's helper needs the room
        daemon.look_ahead()
        name = topic(setup.site.location.id, "forecast")
        log.info("Publishing on %s from the next whole minute.", name)
        systemd.check_watchdog()
        systemd.notify("READY=1", status="Waiting for the first minute")
        for minute in real_minutes(clock, daemon):
            daemon.cycle(minute)
        systemd.notify("STOPPING=1")
        if setup.models:
            setup.models.stopping()


class _Daemon:
    """The parts that a site file asks for, each open for as long as `stack` is."""

    def __init__(self, setup: Setup, clock: Clock, stack: ExitStack) -> None:
        site, self._models, self._clock = setup.site, setup.models, clock
        self._started, self._order = clock.monotonic(), Order(clock)
        self._sun = SunTable(site, isolated=True)
        model = setup.models.model if setup.models else None
        self._calibrator, mask = None, setup.mask
        if site.camera:
            self._calibrator = Calibrator(site, mask, path_beside(setup.state))
            site, mask = replace(site, camera=self._calibrator.camera), self._calibrator.mask
        self._engine = Engine(site, self._sun, model, mask)
        self._state = stack.enter_context(StateFile(setup.state, self._engine, clock.monotonic))
        self._modbus = stack.enter_context(ModbusServer(site.modbus)) if site.modbus else None
        self._camera = None
        if setup.job:
            self._camera = stack.enter_context(LiveCamera(setup.job, clock, site.camera))
        self._recorder = None
        if site.recording:
            recorder = Recorder(recording_folder(site, setup.config, setup.state), site, mask)
            self._recorder = stack.enter_context(recorder)
        self._sensor, subscriptions = _sensor(site, stack, clock)
        self._cycle = Cycle(self._engine, self._camera, self._sensor)
        announcements = discovery(site) if site.mqtt.home_assistant else None
        link = Connection(setup.broker, site.location.id, "run", subscriptions, announcements)
        self._link = stack.enter_context(link)
        page = Page(site.location.id, self._calibrator)
        self._display, self._web = Display(page, self._sun, site.location.longitude), None
        if site.web.enabled:
            self._web = stack.enter_context(WebServer(site.web, setup.page_password, page.routes()))

    def lead(self) -> float:
        """Seconds before the minute at which to prepare for it."""
        return self._camera.lead() if self._camera else 0.0

    def prepare(self, minute: int) -> None:
        """The camera works only by day, and only for a forecast that will be made."""
        if self._camera:
            if self._order.doubt(minute) is None and self._engine.wants_frame(minute):
                self._camera.trigger(minute)
            else:
                self._camera.rest()

    def stepped(self) -> None:
        """The frames and samples so far were timed by another clock."""
        self._engine.forget_frames()
        if self._sensor:
            self._sensor.forget()
        if self._camera:
            self._camera.rest()

    def look_ahead(self) -> None:
        """The sun table's next block takes seconds, so it is made between two forecasts."""
        if self._clock.doubt() is None:
            now = self._clock.now()
            self._sun.at([now - MINUTE, now + (LEADS + 3) * MINUTE])

    def cycle(self, minute: int) -> None:
        """The forecast goes out first, and what may take time comes after it."""
        age, doubt = age_of(minute, self._clock), self._order.doubt(minute)
        outlook = forecast = None
        if doubt is None:
            outlook = self._cycle.outlook(minute)
            forecast = compose(self._engine.site, self._engine.model_name, outlook)
            self._link.publish("forecast", forecast.json(), age)
            self._order.issued(minute)
        if self._modbus:
            self._modbus.update(forecast, age if forecast else lambda: math.inf)
        parts = self._camera, self._calibrator, self._recorder, self._models
        signs = vitals(self._clock.monotonic() - self._started, age(), doubt, outlook, *parts)
        report = health(self._engine, minute, forecast, signs)
        self._link.publish("health", msgspec.json.encode(report), age)
        systemd.notify("WATCHDOG=1", status=summary(report, self._link.trouble))
        frame = self._camera.release() if self._camera else None
        made = (outlook, forecast) if outlook and forecast else None
        self._display.show(report, made, frame, age, self._link.trouble)
        self._keep_house(outlook, frame)

    def _keep_house(self, outlook: Outlook | None, frame: Frame | None) -> None:
        flags = outlook.flags if outlook else []
        sound = None if any(flag.startswith("frame_") for flag in flags) else frame
        if self._recorder and outlook:
            self._recorder.add(outlook.minute, sound, outlook.reading)
        if self._calibrator:
            self._calibrate(self._calibrator, sound, moved="camera_moved" in flags)
        if self._models:
            used = bool(outlook and frame and outlook.frame_at == frame.time)
            if model := self._models.after_cycle(used=used, failed="model_failed" in flags):
                self._engine.use(model)
                release_start_up_code()
        if self._web:
            self._web.listen()
        self._state.save_when_due()
        self.look_ahead()

    def _calibrate(self, calibrator: Calibrator, frame: Frame | None, *, moved: bool) -> None:
        if frame:
            calibrator.observe(frame, self._sun.sun(frame.time), moved=moved)
        if calibrator.settle():
            camera = calibrator.camera
            self._engine.calibrate(camera, calibrator.mask)
            if self._camera:
                self._camera.geometry = camera
            if self._recorder:
                self._recorder.describe(replace(self._engine.site, camera=camera), calibrator.mask)


def _sensor(
    site: Site, stack: ExitStack, clock: Clock
) -> tuple[LiveSensor | None, dict[str, Handler]]:
    """The site's sensor, and the topic that it listens to, if any."""
    settings = site.sensor or SensorSettings()
    kind = parse_source(settings.source).kind
    if kind == "none":
        return None, {}
    if kind == "mqtt":
        listener = MqttSensor(site, clock.now)
        return listener, {
            settings.topic or topic(site.location.id, "measurement"): listener.receive
        }
    from sunahead.sensors.modbus import ModbusSensor

    return stack.enter_context(ModbusSensor(settings, clock.now)), {}

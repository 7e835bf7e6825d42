"""The cycle on a real camera, sensor, broker and clock."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from sunahead.arrays import Array
from sunahead.cameras.live import Device, LiveCamera
from sunahead.daemon.clock import real_minutes
from sunahead.daemon.cycle import Cycle
from sunahead.daemon.health import health
from sunahead.daemon.state import StateFile
from sunahead.forecast.engine import Engine
from sunahead.forecast.horizon import LEADS
from sunahead.outputs.address import parse_broker
from sunahead.outputs.mqtt import Connection, Handler, topic
from sunahead.runtimes.model import Model
from sunahead.sensors.address import parse_source
from sunahead.sensors.mqtt import MqttSensor
from sunahead.sensors.reading import Sensor
from sunahead.site import SensorSettings, Site
from sunahead.sky.sun import SunTable
from sunahead.times import MINUTE, minute_ending

log = logging.getLogger(__name__)


def serve(
    site: Site,
    camera: tuple[Device, Model, Array | None] | None,
    state_path: Path,
    stop: threading.Event,
    now: Callable[[], float] = time.time,
) -> None:
    """Publish a forecast each minute until `stop` is set. `camera` has its model and mask."""
    device, model, mask = camera or (None, None, None)
    sun = SunTable(site, isolated=True)
    engine = Engine(site, sun, model, mask)
    with ExitStack() as stack:
        state = stack.enter_context(StateFile(state_path, engine))
        frames = stack.enter_context(LiveCamera(device, now)) if device else None
        sensor, subscriptions = _sensor(site, stack, now)
        broker = parse_broker(site.mqtt.url)
        link = stack.enter_context(Connection(broker, site.location.id, "run", subscriptions))
        cycle = Cycle(engine, frames, sensor)

        def look_ahead() -> None:
            """The sun table's next block takes seconds, so it is made between two forecasts."""
            sun.at([now() - MINUTE, now() + (LEADS + 3) * MINUTE])

        def prepare() -> None:
            if frames and engine.wants_frame(minute_ending(now())):
                frames.trigger()

        if frames:
            frames.trigger()  # opens the camera now, so that its exposure has settled in time
        look_ahead()
        log.info(
            "Publishing on %s from the next whole minute.", topic(site.location.id, "forecast")
        )
        for minute in real_minutes(stop, prepare, now):
            forecast = cycle.forecast(minute)
            if now() < minute + MINUTE:  # a stall must not send a forecast that is already old
                link.publish("forecast", forecast.json())
            link.publish("health", health(engine, forecast))
            state.save_when_due()
            look_ahead()


def _sensor(
    site: Site, stack: ExitStack, now: Callable[[], float]
) -> tuple[Sensor | None, dict[str, Handler]]:
    """The site's sensor, and the topic that it listens to, if any."""
    settings = site.sensor or SensorSettings()
    kind = parse_source(settings.source).kind
    if kind == "none":
        return None, {}
    if kind == "mqtt":
        listener = MqttSensor(site, now)
        return listener, {
            settings.topic or topic(site.location.id, "measurement"): listener.receive
        }
    from sunahead.sensors.modbus import ModbusSensor

    return stack.enter_context(ModbusSensor(settings, now)), {}

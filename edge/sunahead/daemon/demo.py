"""The cycle on a simulated site, through a broker on loopback."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice

import msgspec

from sunahead.calibration.live import Calibrator
from sunahead.cameras.simulated.camera import SimulatedCamera
from sunahead.cameras.simulated.world import World
from sunahead.daemon.clock import paced
from sunahead.daemon.cycle import Cycle
from sunahead.daemon.display import Display
from sunahead.daemon.health import Part, Vitals, health
from sunahead.forecast.engine import Engine
from sunahead.forecast.payload import compose
from sunahead.outputs.embedded import embedded_broker, subscription
from sunahead.outputs.mqtt import Connection, topic
from sunahead.runtimes.model import Model
from sunahead.sensors.recorded import RecordedSensor
from sunahead.site import Web
from sunahead.web.page import Page
from sunahead.web.server import WebServer

log = logging.getLogger(__name__)

_TIMEOUT = 30.0  # seconds
_SIMULATED = Vitals(camera=Part("ok", "simulated"), sensor=Part("ok", "simulated"))


def received_forecasts(
    model: Model, seed: int, minutes: int | None, speed: float, port: int, stop: threading.Event
) -> Iterator[bytes]:
    """Each payload, as a subscriber gets it from the broker."""
    world = World(seed, isolated=True)
    engine, site_id = Engine(world.site, world.sun, model, world.mask), world.site.location.id
    camera, calibrator = SimulatedCamera(world), Calibrator(world.site, world.mask, None)
    cycle = Cycle(engine, camera, RecordedSensor("ghi", world.ghi))
    page = Page(site_id, calibrator, refresh=min(max(60 / speed, 0.5), 5))
    display = Display(page, world.sun, world.site.location.longitude)
    with ExitStack() as stack:
        if stack.enter_context(WebServer(Web(port=port), None, page.routes())).trouble:
            stack.enter_context(WebServer(Web(port=0), None, page.routes()))
        broker = stack.enter_context(embedded_broker())
        inbox = stack.enter_context(subscription(broker, topic(site_id, "forecast")))
        link = stack.enter_context(Connection(broker, site_id, "demo"))
        link.require()
        log.info("A simulated sky, on %s at %s. Ctrl-C stops it.", topic(site_id, "#"), broker)
        for minute in paced(islice(world.bright_minutes(), minutes), speed, stop):
            outlook = cycle.outlook(minute)
            forecast = compose(engine.site, engine.model_name, outlook)
            link.deliver("forecast", forecast.json())
            report = health(engine, minute, forecast, _SIMULATED)
            link.publish("health", msgspec.json.encode(report))
            display.show(report, (outlook, forecast), camera.latest, lambda: 0.0, link.trouble)
            if frame := camera.latest:
                calibrator.observe(frame, world.sun.sun(frame.time), moved=False)
            if calibrator.settle():
                engine.calibrate(calibrator.camera, calibrator.mask)
            try:
                yield inbox.get(timeout=_TIMEOUT)
            except queue.Empty:
                raise TimeoutError(f"{broker} did not pass a forecast on") from None

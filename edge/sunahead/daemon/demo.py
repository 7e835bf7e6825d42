"""The cycle on a simulated site, through a broker on loopback."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice

import msgspec

from sunahead.cameras.simulated.camera import SimulatedCamera
from sunahead.cameras.simulated.world import World
from sunahead.daemon.clock import paced
from sunahead.daemon.cycle import Cycle
from sunahead.daemon.health import health
from sunahead.forecast.engine import Engine
from sunahead.outputs.embedded import embedded_broker, subscription
from sunahead.outputs.mqtt import Connection, topic
from sunahead.runtimes.model import Model
from sunahead.sensors.recorded import RecordedSensor

log = logging.getLogger(__name__)

_TIMEOUT = 30.0  # seconds


def received_forecasts(
    model: Model, seed: int, minutes: int | None, speed: float, stop: threading.Event
) -> Iterator[bytes]:
    """Each payload, as a subscriber gets it from the broker."""
    world = World(seed, isolated=True)
    engine, site_id = Engine(world.site, world.sun, model, world.mask), world.site.location.id
    cycle = Cycle(engine, SimulatedCamera(world), RecordedSensor("ghi", world.ghi))
    with ExitStack() as stack:
        broker = stack.enter_context(embedded_broker())
        inbox = stack.enter_context(subscription(broker, topic(site_id, "forecast")))
        link = stack.enter_context(Connection(broker, site_id, "demo"))
        link.require()
        log.info("A simulated sky, on %s at %s. Ctrl-C stops it.", topic(site_id, "#"), broker)
        for minute in paced(islice(world.bright_minutes(), minutes), speed, stop):
            forecast = cycle.forecast(minute)
            link.deliver("forecast", forecast.json())
            link.publish("health", msgspec.json.encode(health(cycle.engine, minute, forecast)))
            try:
                yield inbox.get(timeout=_TIMEOUT)
            except queue.Empty:
                raise TimeoutError(f"{broker} did not pass a forecast on") from None

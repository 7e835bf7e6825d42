"""The cycle on a simulated site, through a broker on loopback."""

import logging
import queue
import tempfile
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import msgspec

from sunahead.config.site import SIMULATED, Web
from sunahead.core.forecast import forecast_json
from sunahead.core.times import MINUTE
from sunahead.core.topics import topic
from sunahead.daemon.clock import paced
from sunahead.daemon.demo_site import DemoSite, ModelChoice
from sunahead.daemon.form_device import CheckConnection
from sunahead.outputs.embedded import embedded_broker, subscription
from sunahead.outputs.mqtt import Connection
from sunahead.simulation.world import World
from sunahead.web.server import WebServer

log = logging.getLogger(__name__)

# The seconds to wait for the broker to pass a forecast on. It is generous, for a busy computer.
_TIMEOUT = 30.0
# Degrees. Minutes are shown while the sun is above the first of these that it reaches on that day.
_SHOWN_ELEVATIONS = (20.0, 10.0)


def received_forecasts(
    choice: ModelChoice,
    seed: int,
    lead_in: int,
    speed: float,
    port: int,
    check_connection: CheckConnection,
    stop: threading.Event,
) -> Generator[bytes, None, None]:
    """Run the demo, and yield each forecast's payload as a subscriber receives it from the broker.

    Minutes with a high sun pass at `speed` times real time. The others, and `lead_in` minutes
    before the first, are forecast without a pause and are not published, so that the history has no
    gaps. The page is served on `port`, or on a free port if that one is taken.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sunahead-demo-")))
        broker = stack.enter_context(embedded_broker())
        site_id = f"{SIMULATED}{seed}"
        inbox = stack.enter_context(subscription(broker, topic(site_id, "forecast")))
        connection = stack.enter_context(Connection(broker, site_id, "demo"))
        connection.wait_until_connected()
        refresh = min(max(60 / speed, 0.5), 5)
        site = DemoSite(folder, seed, connection, broker, choice, refresh, check_connection, stack)
        last = None
        for shown in _shown_minutes(site.world):
            start = shown[0] - lead_in * MINUTE if last is None else last + MINUTE
            if start < shown[0]:
                log.info("Forecasting %d minutes for the history.", (shown[0] - start) // MINUTE)
            for minute in paced(range(start, shown[0], MINUTE), None, stop):
                site.cycle(minute)
            if stop.is_set():
                return
            if last is None:
                if stack.enter_context(WebServer(Web(port=port), None, site.routes())).trouble:
                    stack.enter_context(WebServer(Web(port=0), None, site.routes()))
                log.info(
                    "A simulated sky, on %s at %s. Ctrl-C stops it.", topic(site_id, "#"), broker
                )
            for last in paced(shown, speed, stop):
                forecast, health = site.cycle(last)
                connection.publish_and_wait("forecast", forecast_json(forecast))
                connection.publish("health", msgspec.json.encode(health))
                try:
                    yield inbox.get(timeout=_TIMEOUT)
                except queue.Empty:
                    raise TimeoutError(f"{broker} did not pass a forecast on") from None
            if stop.is_set():
                return


def _shown_minutes(world: World) -> Iterator[list[int]]:
    """Yield each day's minutes with a high sun, without end. The first day starts well into it."""
    for day in count(world.first_day):
        high = next(filter(None, (world.daylight(day, low).tolist() for low in _SHOWN_ELEVATIONS)))
        yield high[len(high) // 3 :] if day == world.first_day else high

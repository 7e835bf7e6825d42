"""The daemon inside a test's own process, with a made-up sensor and an output that listens."""

from contextlib import nullcontext

from msgspec.structs import replace

from benchmarks.rig.broker import free_port
from sunahead.config.site import Mqtt, SensorSettings, Web
from sunahead.config.site_file import site_text
from sunahead.daemon.live import serve
from sunahead.daemon.setup import set_up
from sunahead.outputs.table import OUTPUTS
from sunahead.sensors.table import SENSORS
from sunahead.solar import climate
from tests.support.clocks import HurriedClock


class Listener:
    def __init__(self):
        self.forecasts, self.healths = [], []

    def publish_forecast(self, forecast, age):
        self.forecasts.append(forecast)

    def publish_health(self, health, age):
        self.healths.append(health)


class ListedSensor:
    """Gives those of its readings that fall while the daemon runs."""

    def __init__(self, readings, clock):
        self._readings, self._clock, self._since = readings, clock, clock.now()

    def readings(self, minute):
        since, self._since = self._since, min(minute, self._clock.now())
        return [one for one in self._readings if since < one.time <= self._since]

    def forget(self):
        pass


class InProcess:
    """Runs the daemon on a site whose files are in `folder`."""

    def __init__(self, folder, monkeypatch):
        self.config, self.state = folder / "site.toml", folder / "card" / "state.json"
        self._monkeypatch = monkeypatch
        monkeypatch.setattr(climate, "look_up_climate_in_child", climate.look_up_climate)

    def run(self, site, readings, start, end, clock=HurriedClock):
        """Run from `start` to a clean stop at `end`, and return what was published."""
        clock, self.heard = clock(start, end), Listener()
        sensor = ListedSensor(readings, clock)
        self._monkeypatch.setitem(SENSORS, "listed://", lambda _: nullcontext(sensor))
        self._monkeypatch.setitem(OUTPUTS, "listener", lambda _: nullcontext(self.heard))
        site = replace(
            site,
            sensor=SensorSettings("listed://localhost"),
            mqtt=Mqtt(f"mqtt://127.0.0.1:{free_port()}"),
            web=Web(port=free_port()),
        )
        self.config.write_text(site_text(site))
        serve(set_up(self.config, self.state, None, "onnx", "int8"), clock)
        return self.heard

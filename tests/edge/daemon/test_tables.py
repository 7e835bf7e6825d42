"""A new forecaster, camera, sensor or output takes effect through its table alone."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.rig.broker import free_port
from sunahead.cameras.table import CAMERAS, CameraDriver
from sunahead.config.site import Mqtt, SensorSettings, Web
from sunahead.config.site_file import site_text
from sunahead.core.errors import InputError
from sunahead.core.reading import Reading
from sunahead.daemon.live import serve
from sunahead.daemon.setup import set_up
from sunahead.forecasters.base import Prediction
from sunahead.forecasters.table import FORECASTERS
from sunahead.outputs.table import OUTPUTS
from sunahead.pipeline.state_file import StateFile
from sunahead.recording.reader import open_recording
from sunahead.recording.replay import recorded_cycle
from sunahead.sensors.table import SENSORS
from sunahead.solar.sun import SunTable
from tests.support.clocks import HurriedClock
from tests.support.in_process import Listener
from tests.support.sites import MORNING, broken_cloud, feed, sensor_engine
from tests.support.sky import WatchedSky


class SteadySensor:
    def readings(self, minute):
        return [Reading(minute, "ghi", 432.0)]

    def forget(self):
        pass


def test_a_new_camera_sensor_and_output_serve_the_daemon(tmp_path, monkeypatch):
    sky, config, listener = WatchedSky(tmp_path), tmp_path / "site.toml", Listener()
    sky.latest.write_bytes(sky.frame(sky.start + 60))
    site = replace(
        sky.site,
        camera=replace(sky.site.camera, source=f"extra://localhost{sky.latest}"),
        sensor=SensorSettings("steady://localhost"),
        mqtt=Mqtt(f"mqtt://127.0.0.1:{free_port()}"),
        web=Web(enabled=False),
    )
    config.write_text(site_text(site))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]), prepend=":")
    with pytest.raises(InputError, match=r"\[sensor\] source"):
        set_up(config, None, None, "onnx", "int8")
    monkeypatch.setitem(SENSORS, "steady://", lambda context: nullcontext(SteadySensor()))
    with pytest.raises(InputError, match=r"\[camera\] source"):
        set_up(config, None, None, "onnx", "int8")
    monkeypatch.setitem(CAMERAS, "extra", CameraDriver("tests.support.extra_camera", "extra://"))
    monkeypatch.setitem(OUTPUTS, "listener", lambda context: nullcontext(listener))

    serve(set_up(config, None, None, "onnx", "int8"), HurriedClock(sky.start, sky.start + 61))
    ((forecast,), (health,)) = listener.forecasts, listener.healths
    assert (forecast.method, forecast.now.ghi) == ("camera+sensor", 432.0)
    assert health.camera.state == "ok"


def oracle(truth):
    """A forecaster that knows the series that the test feeds, and counts its own calls."""
    minutes = iter(range(len(truth)))
    return lambda inputs: Prediction(truth[1 + next(minutes) :][:15])


def test_a_new_forecaster_earns_its_place_in_what_is_published(monkeypatch):
    truth = broken_cloud(415)

    def error():
        forecasts = feed(sensor_engine(), truth[:400])
        return np.mean(
            [(f.clearsky_index[4] - truth[n + 5]) ** 2 for n, f in enumerate(forecasts)][200:]
        )

    without = error()
    monkeypatch.setitem(FORECASTERS, "oracle", (oracle(truth), "sensor"))
    assert np.sqrt(error() / without) < 0.5


@pytest.mark.parametrize("source", ["camera", "both"])
def test_a_new_camera_forecaster_changes_what_is_published(simulated, model, monkeypatch, source):
    recording = open_recording(simulated)
    sun, minutes = SunTable(recording.site), recording.minutes()[:55]
    truth = recording.measurements.at(np.array(minutes)) / sun.minute_means(minutes).ghi

    def error():
        cycle = recorded_cycle(recording, sun, model, sensor=source == "both")
        forecasts = [cycle.index_forecast(minute).clearsky_index[0] for minute in minutes[:40]]
        return np.abs(forecasts - truth[1:41]).mean()

    without = error()
    monkeypatch.setitem(FORECASTERS, "oracle", (oracle(truth), source))
    assert error() < without


def test_learned_state_survives_a_new_forecaster_and_its_removal(tmp_path, monkeypatch):
    def next_day(path):
        with StateFile(path, engine := sensor_engine()):
            pass
        return feed(engine, broken_cloud(1) / 2, MORNING + 86400)[0].clearsky_index, engine

    with StateFile(path := tmp_path / "state.json", engine := sensor_engine()):
        feed(engine, broken_cloud(200))
    before, _ = next_day(path)
    assert np.abs(before - next_day(tmp_path / "none.json")[0]).max() > 0.01

    table = {"first": (lambda inputs: Prediction(np.zeros(15)), "sensor"), **FORECASTERS}
    with monkeypatch.context() as patch:
        patch.setattr("sunahead.forecasters.table.FORECASTERS", table)
        after, engine = next_day(path)
        StateFile(path, engine).write()
    assert json.loads(path.read_text())["features"]["sensor.blend"][1] == "first"
    np.testing.assert_allclose([after, next_day(path)[0]], [before, before], atol=1e-5)

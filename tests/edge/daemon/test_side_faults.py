"""An exception in a side part fails that part alone, and only for as long as it lasts."""

import pkgutil

import pytest
from msgspec.structs import replace

from sunahead.config.site import RecordingSettings
from sunahead.core.reading import Reading
from sunahead.runtimes.store import ModelStore
from tests.support.bundles import renamed_bundle
from tests.support.in_process import InProcess, ListedSensor
from tests.support.sites import ATHENS, MORNING
from tests.support.sky import WatchedSky


def readings(start):
    return [Reading(start + 60 * n, "ghi", 500.0 + n) for n in range(9)]


def break_at_first(monkeypatch, name, times):
    """Make a function raise in its first calls, and then work."""
    real, calls = pkgutil.resolve_name(name), []

    def broken(*arguments, **options):
        calls.append(None)
        if len(calls) <= times:
            raise ZeroDivisionError("a made-up fault")
        return real(*arguments, **options)

    monkeypatch.setattr(name, broken)


def failing(health):
    return {name for name, part in health.parts() if "a made-up fault" in (part.detail or "")}


@pytest.mark.parametrize(
    ("function", "part"),
    [
        ("sunahead.daemon.display.Display.show", "page"),
        ("sunahead.web.server.WebServer.__enter__", "page"),
        ("sunahead.recording.recorder.Recorder.__enter__", "recording"),
        ("sunahead.recording.recorder.Recorder.add", "recording"),
        ("sunahead.outputs.mqtt_output.MqttOutput.__init__", "outputs"),
        ("sunahead.outputs.mqtt_output.MqttOutput.publish_forecast", "outputs"),
        ("sunahead.outputs.mqtt_output.MqttOutput.publish_health", "outputs"),
        ("sunahead.daemon.live.judge", "sensor"),
        ("sunahead.daemon.board.throttling", "housekeeping"),
        ("sunahead.daemon.hourly_write.HourlyWrite.run_when_due", "housekeeping"),
        ("sunahead.daemon.recent_inputs.write_atomically", "housekeeping"),
    ],
)
def test_a_part_fails_alone_and_recovers(tmp_path, monkeypatch, caplog, function, part):
    break_at_first(monkeypatch, function, 3)
    site = replace(ATHENS, recording=RecordingSettings())
    heard = InProcess(tmp_path, monkeypatch).run(site, readings(MORNING), MORNING, MORNING + 301)
    assert [forecast.now.ghi for forecast in heard.forecasts] == [501, 502, 503, 504, 505]
    assert set().union(*map(failing, heard.healths)) == {part}
    assert getattr(heard.healths[-1], part).state == "ok"
    assert caplog.text.count("Forecasts go on") == 1


def test_a_sensor_that_raises_is_flagged(tmp_path, monkeypatch):
    break_at_first(monkeypatch, f"{ListedSensor.__module__}.ListedSensor.readings", 1)
    heard = InProcess(tmp_path, monkeypatch).run(ATHENS, readings(MORNING), MORNING, MORNING + 121)
    assert [forecast.method for forecast in heard.forecasts] == ["climatology", "sensor"]
    assert heard.forecasts[0].flags == ("measurement_unreadable",)
    assert [failing(health) for health in heard.healths] == [{"sensor"}, set()]


def test_faults_around_the_camera_do_not_count_against_a_model_on_trial(tmp_path, monkeypatch):
    sky, daemon = WatchedSky(tmp_path), InProcess(tmp_path, monkeypatch)
    sky.latest.write_bytes(sky.frame(sky.start + 60))
    (store := ModelStore(daemon.state)).install(renamed_bundle(tmp_path, "new"), lambda _: None)
    for function in (
        "sunahead.cameras.live.LiveCamera.frame",
        "sunahead.calibration.live.Calibrator.apply_pending",
        "sunahead.daemon.models.ModelKeeper.after_cycle",
    ):
        break_at_first(monkeypatch, function, 2)
    heard = daemon.run(sky.site, readings(sky.start), sky.start, sky.start + 121)
    assert [(f.model, f.method) for f in heard.forecasts] == [("new", "sensor")] * 2
    assert failing(heard.healths[1]) == {"camera", "geometry", "model_update"}
    assert (store.index().trial_starts, store.index().rejected) == (0, None)

"""A restart goes on from the recent readings and the last set-point."""

import base64
import json
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from sunahead.config.control import ControlSettings
from sunahead.config.plant import Plant
from sunahead.config.site import Location
from sunahead.core.reading import Reading
from sunahead.daemon import state_folder
from tests.support.clocks import HurriedClock
from tests.support.in_process import InProcess
from tests.support.sites import ATHENS, MORNING, WITH_PLANT

CONTROLLED = replace(WITH_PLANT, control=ControlSettings(0.05))  # 1.5 kW a minute
STOP = MORNING + 14 * 60 + 20
# One comes ten seconds into each minute, so none falls between a restart and its first forecast.
READINGS = [Reading(MORNING + 60 * n + 10, "ghi", 560.0 + 3 * n + 4 * (n % 3)) for n in range(200)]


class StopsOnTime(HurriedClock):
    def wait(self, seconds):
        return super().wait(min(seconds, 1 + self._end - self.now()))


class Killed(BaseException):
    pass


class Kills(StopsOnTime):
    def wait(self, seconds):
        if super().wait(seconds):
            raise Killed


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    return InProcess(tmp_path, monkeypatch)


def stopped(daemon, site=CONTROLLED, readings=READINGS):
    return daemon.run(site, readings, MORNING, STOP, StopsOnTime).forecasts[-1]


def killed(daemon):
    with pytest.raises(Killed):
        daemon.run(CONTROLLED, READINGS, MORNING, STOP, Kills)
    daemon.state.unlink()  # SIGKILL leaves no time to write it.
    return daemon.heard.forecasts[-1]


def first_forecast(daemon, site=CONTROLLED, start=STOP + 10, readings=READINGS):
    return daemon.run(site, readings, start, start + 60, StopsOnTime).forecasts[0]


@pytest.mark.parametrize("reboot", [False, True])
def test_after_a_clean_stop_it_forecasts_as_if_it_had_gone_on(daemon, tmp_path, reboot):
    unbroken = daemon.run(CONTROLLED, READINGS, MORNING, STOP + 60).forecasts[-1]
    shutil.rmtree(daemon.state.parent)
    stopped(daemon)
    if reboot:
        shutil.rmtree(tmp_path / "run")
    resumed = first_forecast(daemon)
    assert (resumed.issued_at, resumed.method) == (unbroken.issued_at, "sensor")
    assert (resumed.flags, resumed.now) == (unbroken.flags, unbroken.now)
    for key in ("ghi", "ghi_p10", "ghi_p90", "power_kw_floor"):
        np.testing.assert_allclose(getattr(resumed, key), getattr(unbroken, key), rtol=0.01)
    assert resumed.control.setpoint_kw == pytest.approx(unbroken.control.setpoint_kw, rel=0.01)


@pytest.mark.parametrize("variable", ["RUNTIME_DIRECTORY", "XDG_RUNTIME_DIR", None])
def test_after_a_kill_neither_the_method_nor_the_set_point_jumps(
    daemon, tmp_path, monkeypatch, variable
):
    monkeypatch.delenv("RUNTIME_DIRECTORY")
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    monkeypatch.setattr(state_folder, "_SHARED_MEMORY", str(tmp_path))
    if variable:
        (tmp_path / "memory").mkdir()
        monkeypatch.setenv(variable, str(tmp_path / "memory"))
    last = killed(daemon)
    resumed = first_forecast(daemon)
    assert (resumed.method, resumed.flags) == ("sensor", ("measurement_missing",))
    assert resumed.ghi[0] == pytest.approx(last.ghi[1], rel=0.05)
    assert last.control.setpoint_kw > 8  # The fallback is 6.
    assert abs(resumed.control.setpoint_kw - last.control.setpoint_kw) <= 1.5


def test_a_slow_sensors_last_reading_still_stands(daemon):
    last = stopped(daemon, ATHENS, READINGS[2::5])
    resumed = first_forecast(daemon, ATHENS, readings=READINGS[2::5])
    assert (resumed.method, resumed.flags) == ("sensor", ())
    assert resumed.ghi[0] == pytest.approx(last.ghi[1], rel=0.02)


def test_so_it_does_after_a_power_cut_if_the_hourly_write_has_it(daemon, tmp_path):
    class CutsPower(Kills):
        def wait(self, seconds):
            if self.now() + seconds > self._end:
                shutil.copytree(daemon.state.parent, tmp_path / "as it was")
                raise Killed
            return super().wait(seconds)

    cut, slow = MORNING + 62 * 60 + 20, READINGS[10::15]
    with pytest.raises(Killed):
        daemon.run(ATHENS, slow, MORNING, cut, CutsPower)
    last = daemon.heard.forecasts[-1]
    shutil.rmtree(tmp_path / "run")
    shutil.rmtree(daemon.state.parent)
    (tmp_path / "as it was").rename(daemon.state.parent)
    resumed = first_forecast(daemon, ATHENS, cut + 120, slow)
    assert (resumed.method, resumed.flags) == ("sensor", ())
    assert resumed.ghi[0] == pytest.approx(last.ghi[3], rel=0.03)


def test_a_suspect_position_neither_renews_old_readings_nor_is_forgotten(daemon):
    night = MORNING - 6 * 3600
    slow = [Reading(night + 60 * n + 10, "ghi", value) for n, value in ((0, 0.0), (5, 700.0))]
    daemon.run(ATHENS, slow, night, night + 7 * 60 + 20, StopsOnTime)
    resumed = first_forecast(daemon, ATHENS, night + 7 * 60 + 30, [])
    assert (resumed.flags, resumed.ghi[0]) == (("position_suspect",), 700)


def test_recalled_readings_teach_nothing_a_second_time(daemon):
    meter = [Reading(one.time, "power_kw", one.value / 50) for one in READINGS]
    stopped(daemon, WITH_PLANT, READINGS[:14] + meter[:14])
    before = json.loads(daemon.state.read_text())["arrays"]
    assert first_forecast(daemon, WITH_PLANT, readings=[]).method == "sensor"
    after = json.loads(daemon.state.read_text())["arrays"]
    assert any(any(values) for name, values in before.items() if name.startswith("plant"))
    assert all(after[name] == before[name] for name in before if name.startswith("plant"))


@pytest.mark.parametrize(
    ("site", "start"),
    [
        pytest.param(CONTROLLED, STOP + 600, id="stale"),
        pytest.param(CONTROLLED, STOP - 60, id="clock set back"),
        pytest.param(replace(CONTROLLED, plant=Plant(60.0)), STOP + 10, id="another plant"),
        pytest.param(replace(ATHENS, location=Location("park-a", 40, 20)), STOP + 10, id="moved"),
    ],
)
def test_readings_that_no_longer_apply_are_not_forecast_from(daemon, site, start):
    stopped(daemon)
    assert first_forecast(daemon, site, start, readings=[]).method == "climatology"


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-9],
        lambda data: bytes(len(data)),
        lambda data: data[:-8] + bytes([data[-8] ^ 1]) + data[-7:],
        lambda data: data.replace(b"format\x01", b"format\x02"),
    ],
)
def test_a_damaged_or_newer_file_is_named_and_stops_nothing(daemon, tmp_path, caplog, damage):
    stopped(daemon)
    (in_memory,) = (tmp_path / "run").iterdir()
    in_memory.write_bytes(damage(in_memory.read_bytes()))
    state = json.loads(daemon.state.read_text())
    state["recent"] = base64.b64encode(damage(base64.b64decode(state["recent"]))).decode()
    daemon.state.write_text(json.dumps(state))
    assert first_forecast(daemon).method == "climatology"
    for path in (in_memory, daemon.state):
        assert f"{path}: the recent readings are not usable" in caplog.text


def test_a_flood_of_readings_keeps_the_file_small(daemon):
    flood = [Reading(MORNING + n / 12, "ghi", 560.0 + n % 7) for n in range(12 * 15 * 60)]
    stopped(daemon, ATHENS, flood)
    assert len(base64.b64decode(json.loads(daemon.state.read_text())["recent"])) < 200_000
    assert first_forecast(daemon, ATHENS, readings=[]).now.ghi == pytest.approx(563, abs=1)

"""`sunahead run` as a process, with a real broker and a clock that the test moves."""

import os
import signal
import socket
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import cv2
import numpy as np
import pytest
from msgspec.structs import replace
from pymodbus.client import ModbusTcpClient

from benchmarks.rig.broker import eventually, free_port
from benchmarks.rig.park import simulated_site
from sunahead.config.plant import Plant
from sunahead.config.site import Camera, Location, Modbus, RecordingSettings, Site
from sunahead.core.times import solar_midnight
from sunahead.daemon import board
from sunahead.solar.sun import SunTable
from tests.support.commands import COMMAND
from tests.support.payloads import check_each_minute, check_payload
from tests.support.sites import ATHENS, MORNING, SITE_TEXT
from tests.support.sky import WatchedSky


@pytest.fixture
def systemd(tmp_path, monkeypatch):
    """Give a function that returns the lines sent to systemd since its last call."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{tmp_path.name}-{os.getpid()}")
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{tmp_path.name}-{os.getpid()}")

        def heard():
            try:
                return listener.recv(4096).decode().split("\n") + heard()
            except BlockingIOError:
                return []

        yield heard


def test_a_pi_camera_and_a_sensor_through_to_a_subscriber(park, fake_pi, tmp_path):
    sky, tool = WatchedSky(tmp_path), tmp_path / "vcgencmd"
    tool.write_text("#!/bin/sh\necho throttled=0x50001\n")
    tool.chmod(0o755)
    site = simulated_site(sky.world, "picamera2", tmp_path)
    running = park(site, sky.start, environment={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    payloads = []
    for number in range(6):
        fake_pi.show(sky.frame(running.next_minute))
        payloads.append(running.minute(500 + number))
        check_payload(payloads[-1])
    check_each_minute(payloads)
    assert [payloads[-1][key] for key in ("method", "flags")] == ["camera+sensor", []]
    assert payloads[-1]["now"]["ghi"] == 505
    health = running.controller.health
    assert {health[part]["state"] for part in ("camera", "sensor", "clock")} == {"ok"}
    assert (health["frame_interval_s"], len(fake_pi.calls("open"))) == (15, 1)
    assert (health["exposure"]["exposure_us"], health["exposure_source"]) == (200, "searching")
    assert health["throttled"] == ["undervoltage"]
    assert health["throttled_since_boot"] == ["undervoltage", "throttled"]
    assert health["memory_mb"] > 20
    assert health["latency_ms"] is not None
    assert running.daemon.stop() == 0
    running.await_status("offline")
    assert running.state.exists()


def test_throttling_comes_from_the_kernels_file_with_no_process(tmp_path, monkeypatch):
    (tmp_path / "get_throttled").write_text("60002\n")
    monkeypatch.setattr(board, "THROTTLED", tmp_path / "get_throttled")
    monkeypatch.setenv("PATH", "")
    assert board.throttling() == (["frequency_capped"], ["frequency_capped", "throttled"])


def test_the_camera_rests_at_night_once_it_has_seen_the_dark(park, fake_pi):
    fake_pi.show(cv2.imencode(".jpg", np.zeros((192, 192, 3), np.uint8))[1].tobytes())
    site = replace(ATHENS, camera=Camera("picamera2"), recording=RecordingSettings())
    running = park(site, MORNING - 7 * 3600)
    assert [running.minute()["flags"] for _ in range(4)] == [["night"]] * 4
    assert running.controller.health["camera"]["state"] == "resting"
    assert len(fake_pi.calls("open")) == 1
    assert running.daemon.stop() == 0
    assert not list(running.state.with_suffix(".recording").rglob("*.jpg"))


def test_no_forecast_until_the_clock_is_trusted_and_the_status_says_why(park, systemd):
    modbus = Modbus(port=free_port())
    running = park(replace(ATHENS, modbus=modbus), MORNING)
    running.daemon.tick.untrusted_reason = "it has not been synchronized"
    assert running.minute(500) is None
    health = running.controller.health
    assert health["clock"] == {"state": "failing", "detail": "it has not been synchronized"}
    assert "STATUS=No forecast; clock: it has not been synchronized" in systemd()
    with ModbusTcpClient(modbus.host, port=modbus.port) as client:
        assert client.read_input_registers(1, count=2).registers == [0, 1]
        running.daemon.tick.untrusted_reason = None
        assert running.minute(500)["method"] == "sensor"
        assert client.read_input_registers(1, count=2).registers == [1, 2]


def test_only_a_finished_cycle_feeds_the_watchdog(park, systemd):
    running = park(ATHENS, MORNING)
    running.daemon.run_until(MORNING + 59)
    assert [line for line in systemd() if "STATUS" not in line] == ["READY=1"]
    running.daemon.run_until(MORNING + 179)
    assert systemd().count("WATCHDOG=1") == 2
    assert running.daemon.stop() == 0
    assert "STOPPING=1" in systemd()


def test_with_recording_off_it_writes_one_small_file_an_hour(park, tmp_path):
    (storage := tmp_path / "card").mkdir()
    running, versions = park(ATHENS, MORNING, storage=storage), set()
    for number in range(130):
        running.minute(400 + 30 * (number % 5))
        files = filter(Path.is_file, storage.rglob("*"))
        versions |= {(path.name, path.stat().st_mtime_ns) for path in files}
    in_order = [name for name, _ in sorted(versions, key=lambda version: version[1])]
    assert in_order == ["state.climate.json", "state.json", "2026-06-01.jsonl"]
    assert next(storage.rglob("*.jsonl")).read_text().count("\n") == 2
    assert running.state.stat().st_size < 500_000


def test_on_the_real_clock_it_starts_with_no_broker_and_stops_on_sigterm(
    mosquitto, tmp_path, systemd
):
    mosquitto.kill()
    (tmp_path / "site.toml").write_text(f'{SITE_TEXT}[mqtt]\nurl = "{mosquitto.url}"\n')
    with subprocess.Popen([*COMMAND, "run", "--config", tmp_path / "site.toml"]) as daemon:
        try:
            eventually(lambda: "READY=1" in systemd())
            mosquitto.start()
            eventually(lambda: mosquitto.retained("sunahead/park-a/status") == "online")
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(30) == 0
        finally:
            daemon.kill()
    assert mosquitto.retained("sunahead/park-a/status") == "offline"


@pytest.mark.parametrize(
    ("latitude", "longitude", "month", "hour", "lit"),
    [
        pytest.param(78.2, 15.6, 6, 0, True, id="midnight sun"),
        pytest.param(78.2, 15.6, 12, 12, False, id="polar night"),
        pytest.param(-90.0, 0.0, 12, 0, True, id="south pole"),
        pytest.param(-16.8, 180.0, 6, 12, True, id="date line, east"),
        pytest.param(-16.8, -180.0, 6, 12, True, id="date line, west"),
        pytest.param(-33.9, 151.2, 6, 12, True, id="southern winter"),
    ],
)
def test_any_place_on_earth_gives_valid_forecasts(
    park, tmp_path, latitude, longitude, month, hour, lit
):
    sky, day = WatchedSky(tmp_path), int(datetime(2026, month, 21, tzinfo=UTC).timestamp()) // 86400
    site = Site(Location("far", latitude, longitude), sky.site.camera, Plant(30.0, 30.0))
    running = park(site, solar_midnight(day, longitude) + 3600 * hour - 240)
    payloads, sun = [], SunTable(site)
    for number in range(8):
        sky.latest.write_bytes(sky.frame(sky.start + 60 * number))
        clear = sun.minute_means(np.array([running.next_minute])).ghi[0]
        payloads.append(running.minute((0.8 + number / 100) * clear))
        check_payload(payloads[-1], plant=True)
    check_each_minute(payloads)
    assert {p["method"] for p in payloads} == {"camera+sensor" if lit else "climatology"}
    assert all((min(p["ghi"]) > 20) == (min(p["power_kw"]) > 0) == lit for p in payloads)


def test_the_computers_time_zone_changes_no_forecast(park, tmp_path):
    running = park(ATHENS, MORNING, environment={"TZ": "Pacific/Kiritimati"})
    far = [running.minute(value) for value in (500, 300, 450)]
    running.daemon.kill()
    other = park(ATHENS, MORNING, environment={"TZ": "UTC"})
    assert [other.minute(value) for value in (500, 300, 450)] == far
    assert far[0]["issued_at"] == "2026-06-01T06:01:00Z"

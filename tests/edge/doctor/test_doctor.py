import json
import os
import threading
import time

import cv2
import numpy as np
import pytest

from benchmarks.rig.broker import Mosquitto, free_port
from sunahead.cameras.job import Job
from sunahead.config.site import ClockSettings, Site
from sunahead.core.health import ComponentHealth, Vitals
from sunahead.core.times import iso
from sunahead.daemon import system_clock
from sunahead.daemon.health import compose_health
from sunahead.doctor.camera import check_camera
from sunahead.doctor.computer import check_clock, check_disk, check_model
from sunahead.doctor.report import run_checks
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.store import ModelStore
from sunahead.simulation.world import World
from tests.support.commands import sunahead
from tests.support.sites import ATHENS, MORNING, sensor_engine

CHECKS = ["site file", "clock", "camera", "exposure", "geometry", "model"]
CHECKS += ["sensor", "position", "broker", "disk", "power"]
WORLD = World(2)
SKY = WORLD.frame(int(WORLD.daylight(WORLD.first_day, 30)[0]))


def site_at_noon(folder, url, more=""):
    """Write the file of a site on the equator, at the longitude where it is now noon."""
    longitude = 180 - time.time() % 86400 / 240
    text = f'[site]\nid = "noon"\nlatitude = 0\nlongitude = {longitude}\n[mqtt]\nurl = "{url}"\n'
    (folder / "site.toml").write_text(text + more)
    return folder / "site.toml"


def findings(config, wait=1):
    found = {finding.check: finding for finding in run_checks(config, None, "onnx", wait)}
    assert list(found) == CHECKS
    assert all(bool(f.remedy) == (f.result in ("warn", "fail")) for f in found.values())
    return found


def test_a_healthy_site_gets_one_line_a_check_and_its_status_is_left_alone(
    mosquitto, fake_pi, tmp_path
):
    fake_pi.show(SKY)
    mosquitto.publish("sunahead/noon/status", "online", "-r")
    camera = (
        '[camera]\nsource = "picamera2"\nsize = [99, 99]\ncenter = [49, 49]\nfocal_length = 30\n'
    )
    config, done = site_at_noon(tmp_path, mosquitto.url, camera + "[sensor]\n"), threading.Event()

    def send():
        while not done.wait(0.2):
            mosquitto.publish("sunahead/noon/measurement", "812.5")

    (sender := threading.Thread(target=send)).start()
    result = sunahead("doctor", "--config", config)
    done.set()
    sender.join()
    assert result.returncode == 0, result.stdout + result.stderr
    assert [line[:4].strip() for line in result.stdout.splitlines()] == ["OK"] * 10 + ["SKIP"]
    assert "812.5 W/m2" in result.stdout
    assert mosquitto.retained("sunahead/noon/status") == "online"


@pytest.mark.parametrize(("trouble", "result"), [(None, "ok"), ("frame_dark", "fail")])
def test_a_camera_that_the_daemon_keeps_open_is_judged_by_its_health(fake_pi, trouble, result):
    fake_pi.fail("busy")
    vitals = Vitals(camera=ComponentHealth.of(trouble), frame_interval_s=20)
    health = compose_health(sensor_engine(ATHENS), MORNING, None, vitals)
    finding, _ = check_camera(Job("picamera"), health)
    assert finding.result == result
    assert "every 20 s" in finding.found


def test_a_broken_site_gets_a_remedy_for_each_fault(fake_pi, tmp_path, monkeypatch):
    fake_pi.fail("not installed")
    (tool := tmp_path / "vcgencmd").write_text("#!/bin/sh\necho throttled=0x50005\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    sensor = f'[sensor]\nsource = "modbus://127.0.0.1:{free_port()}"\nregister = 0\n'
    more = f'[camera]\nsource = "picamera2"\n{sensor}'
    config = site_at_noon(tmp_path, f"mqtt://127.0.0.1:{free_port()}", more)
    result = sunahead("doctor", "--config", config, "--json")
    failed = {f["check"]: f for f in json.loads(result.stdout) if f["result"] == "fail"}
    assert (result.returncode, list(failed)) == (1, ["camera", "sensor", "broker", "power"])
    assert "apt install python3-picamera2" in failed["camera"]["remedy"]
    assert "supply" in failed["power"]["remedy"]


@pytest.mark.parametrize(
    ("spoil", "remedy"),
    [
        (lambda bgr: bgr // 30, "lens cap"),
        (lambda bgr: cv2.convertScaleAbs(bgr, alpha=8), "Halve"),
        (lambda bgr: cv2.GaussianBlur(bgr, (0, 0), 6), "Wipe"),
    ],
)
def test_a_bad_picture_is_named(spoil, remedy, mosquitto, tmp_path):
    cv2.imwrite(str(tmp_path / "sky.png"), spoil(cv2.imdecode(np.frombuffer(SKY, np.uint8), 1)))
    found = findings(site_at_noon(tmp_path, mosquitto.url, '[camera]\nsource = "./sky.png"\n'))
    assert (found["camera"].result, found["exposure"].result) == ("ok", "fail")
    assert remedy in found["exposure"].remedy


def test_a_refused_login_and_a_silent_sensor(tmp_path, mosquitto):
    port = free_port()
    (folder := tmp_path / "closed").mkdir()
    with Mosquitto(folder, f"listener {port} 127.0.0.1\nallow_anonymous false"):
        assert (
            "password"
            in findings(site_at_noon(tmp_path, f"mqtt://127.0.0.1:{port}"))["broker"].remedy
        )
    silent = findings(site_at_noon(tmp_path, mosquitto.url, "[sensor]\n"))["sensor"]
    assert (silent.result, silent.found) == ("fail", "nothing came on sunahead/noon/measurement")


@pytest.mark.parametrize(("age", "result"), [(30, "fail"), (600, "ok")])
def test_only_a_running_daemons_health_is_believed(age, result, mosquitto, tmp_path):
    health = {"site": "noon", "issued_at": iso(time.time() - age), "flags": ["camera_moved"]}
    health |= {"model": "m", "method": None, "skill": None, "coverage": None, "scored_minutes": 0}
    mosquitto.publish("sunahead/noon/health", json.dumps(health), "-r")
    camera = '[camera]\nsource = "./none"\ncenter = [96, 96]\nfocal_length = 60\n'
    assert findings(site_at_noon(tmp_path, mosquitto.url, camera))["geometry"].result == result


def test_a_wrong_site_file_exits_2_with_its_line(tmp_path):
    result = sunahead("doctor", "--config", site_at_noon(tmp_path, "mqtt://127.0.0.1", "ulr = 1\n"))
    assert result.returncode == 2
    assert "line 7: [mqtt] has no key 'ulr'. Remedy: Did you mean 'url'?" in result.stdout
    assert len(result.stdout.splitlines()) == len(CHECKS)


def test_an_unset_clock_a_damaged_model_and_an_unwritable_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(system_clock.time, "time", lambda: 1000.0)
    assert "NTP" in check_clock(Site(ATHENS.location, clock=ClockSettings())).remedy
    monkeypatch.undo()
    store = ModelStore(state := tmp_path / "state.json")
    name = store.install(open_bundle(), lambda _: None).current
    (store.folder / name / "encoder.int8.onnx").write_bytes(b"")
    assert "checksum" in check_model(state, "onnx").found
    assert check_disk(state, store.folder / "models.json/recording").result == "fail"

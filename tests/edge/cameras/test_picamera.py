"""The real picamera2, on a stub of libcamera."""

import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest

from benchmarks.rig.broker import eventually
from sunahead.cameras import capture
from sunahead.cameras.address import capture_job
from sunahead.config.site import Camera
from sunahead.core.errors import InputError
from sunahead.daemon.site_check import check_startable
from sunahead.imaging.decoding import decode_frame, frame_jpeg
from tests.support.cameras import Driven, finish_captures, live, shoot, shows
from tests.support.sites import MORNING, SITE_TEXT

PI, BLUE = Camera("picamera2"), (10, 20, 200)
GEOMETRY = {"size": (2028, 1520), "center": (1013.5, 759.5), "focal_length": 480}
QUARTERS = np.uint8([[(200, 30, 10), (40, 180, 60)], [BLUE, (250, 250, 250)]])


def shows_quarters(rgb):
    """Whether the colours are right on both sides of the borders, so that nothing is shifted."""
    rows, columns = ([round(side * share) for share in (0.48, 0.52)] for side in rgb.shape[:2])
    return np.abs(rgb[np.ix_(rows, columns)] - QUARTERS.astype(int)).max() <= 4


def sleeps(pid):
    """Whether none of a process's threads wakes for longer than picamera2's would poll."""
    threads = [psutil.Process(thread.id) for thread in psutil.Process(pid).threads()]
    before = [thread.num_ctx_switches() for thread in threads]
    time.sleep(0.45)
    return before == [thread.num_ctx_switches() for thread in threads]


@pytest.fixture
def quarters(fake_pi):
    fake_pi.show(
        cv2.imencode(".png", QUARTERS[..., ::-1].repeat(380, 0).repeat(507, 1))[1].tobytes()
    )


@pytest.mark.parametrize(("size", "shape"), [(None, (760, 1014, 3)), ((1536, 1536), (760, 760, 3))])
def test_frames_show_the_whole_sky_at_a_fixed_exposure_and_tuning(fake_pi, quarters, size, shape):
    with live(Camera("picamera2", size=size)) as camera:
        frame = shoot(camera)
    assert (frame.rgb.shape, shows_quarters(frame.rgb)) == (shape, True)
    assert frame.exposure == {"exposure_us": 200, "gain": 1.0, "colour_gains": [3.2, 1.6]}
    assert [call["mode"] for call in fake_pi.calls("configure")] == [[2028, 1520]]
    (opened,) = fake_pi.calls("open")
    assert opened["model"] == "imx477"
    assert opened["tuning"]["algorithms"][0]["rpi.contrast"]["ce_enable"] == 0


def test_the_stub_ignores_a_tuning_that_comes_after_the_list_of_cameras(fake_pi):
    script = """
from sunahead.cameras.picamera_import import import_picamera2
driver = import_picamera2().Picamera2
driver.global_camera_info()
driver(tuning=driver.load_tuning_file("imx477.json")).close()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert [call["tuning"] for call in fake_pi.calls("open")] == [None]


def test_a_calibrated_camera_gives_small_raw_frames_and_is_idle_in_between(fake_pi, quarters):
    with Driven("picamera2", lambda _: None, **GEOMETRY) as site:
        site.run_minute()
        frame = site.frames[-1]
        assert (frame.rgb.shape, frame.size, frame.encoded) == ((202, 268, 3), (1014, 760), None)
        assert shows_quarters(frame.rgb)
        assert decode_frame(frame_jpeg(frame)).shape == (760, 1014, 3)

        whole = decode_frame(site.camera.aim_frame().data)
        assert (whole.shape, shows_quarters(whole)) == ((760, 1014, 3), True)
        site.camera.geometry = Camera(**GEOMETRY | {"focal_length": 380})
        site.run_minute()
        assert site.frames[-1].rgb.shape == (256, 340, 3)

        eventually(lambda: len(fake_pi.calls("stop")) == len(fake_pi.calls("start")))
        (opened,) = fake_pi.calls("open")
        process = Path(f"/proc/{opened['pid']}")
        assert "numpy" not in (process / "maps").read_text()
        assert (process / "oom_score_adj").read_text() == "1000\n"
        eventually(lambda: sleeps(opened["pid"]))


def test_a_recorded_frame_is_the_one_that_its_file_gives(fake_pi, quarters):
    with Driven("picamera2", lambda _: None, recorded=True, **GEOMETRY) as site:
        site.run_minute()
        stored = decode_frame(site.frames[-1].encoded)
    assert (stored.shape, shows_quarters(stored)) == ((760, 1014, 3), True)


def test_a_frame_waits_for_the_sites_own_settings(fake_pi):
    fake_pi.fail("slow controls")
    frame = shoot(live(Camera("picamera2", exposure_us=90, gain=1.5, colour_gains=(2.0, 1.25))))
    assert frame.exposure == {"exposure_us": 90, "gain": 1.5, "colour_gains": [2.0, 1.25]}


def test_a_camera_without_the_pis_controls_or_tuning_is_not_refused(fake_pi):
    fake_pi.fail("no controls")
    fake_pi.tuning_file.unlink()
    with Driven("picamera2", lambda _: None, **GEOMETRY) as site:
        site.run_minute()
        assert shows(site.frames[-1], BLUE)


def test_aiming_at_dusk_shows_the_sky_and_leaves_the_forecasts_exposure(fake_pi):
    fake_pi.show(cv2.imencode(".png", np.full((64, 64), 180, np.uint8))[1].tobytes(), 1 / 2000)
    camera = live(PI)
    assert 120 < decode_frame(camera.aim_frame().data).mean() < 220
    assert shoot(camera).exposure["exposure_us"] == 200


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("missing", "ribbon cable"),
        ("busy", "Stop any other"),
        ("timeout", "no frame"),
        ("crash", "died"),
    ],
)
def test_a_failed_camera_says_why_and_is_reopened(fake_pi, fault, words):
    fake_pi.fail(fault)
    camera = live(PI)
    assert shoot(camera) == "frame_missing"
    assert camera.state == "failing"
    assert words in camera.trouble
    assert not fake_pi.calls("hang")
    fake_pi.fail("")
    assert shows(shoot(camera), BLUE)
    assert (camera.state, camera.trouble) == ("ok", None)


def test_a_capture_that_never_returns_is_killed_at_its_deadline(fake_pi):
    fake_pi.fail("capture hangs")
    with live(PI) as camera:
        camera.trigger(MORNING)
        (hung,) = eventually(lambda: fake_pi.calls("hang"))
        assert camera.frame(MORNING) == "frame_missing"
        finish_captures()
        assert not psutil.pid_exists(hung["pid"])
        fake_pi.fail("")
        assert shows(shoot(camera), BLUE)


def test_a_camera_that_cannot_be_stopped_still_gives_its_frame(fake_pi, monkeypatch):
    monkeypatch.setattr(capture, "CLOSE_TIMEOUT", 0.1)
    fake_pi.fail("stop hangs")
    camera = live(PI)
    assert shows(shoot(camera), BLUE)
    (hung,) = eventually(lambda: fake_pi.calls("hang"))
    camera.rest()
    finish_captures()
    assert not psutil.pid_exists(hung["pid"])


def test_a_driver_stuck_in_the_kernel_is_named_and_no_second_process_joins_it(fake_pi, monkeypatch):
    fake_pi.fail("capture hangs")
    with live(PI) as camera, monkeypatch.context() as patch:
        patch.setattr("subprocess.Popen.kill", lambda _: None)  # Linux's state D ignores signals.
        camera.trigger(MORNING)
        eventually(lambda: fake_pi.calls("hang"))
        assert camera.frame(MORNING) == "frame_missing"
        camera.trigger(MORNING + 60)
        assert (camera.frame(MORNING + 60), camera.state) == ("frame_missing", "stuck")
        assert len(fake_pi.calls("open")) == 1


def test_a_driver_that_is_not_installed_gets_its_remedy(fake_pi):
    capture.require_driver(job := capture_job(PI, Path()))
    fake_pi.fail("not installed")
    with pytest.raises(InputError, match="apt install python3-picamera2"):
        capture.require_driver(job)


def test_a_service_checks_its_driver_until_that_has_passed_once(fake_pi, tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    (config := tmp_path / "site.toml").write_text(SITE_TEXT + '[camera]\nsource = "picamera2"\n')
    for _ in range(2):
        fake_pi.fail("not installed")
        with pytest.raises(InputError, match="apt install python3-picamera2"):
            check_startable(config)
    for fault in ("", "not installed"):
        fake_pi.fail(fault)
        check_startable(config)
    assert shoot(camera := live(PI)) == "frame_missing"
    assert "apt install python3-picamera2" in camera.trouble


def test_a_release_that_needs_more_modules_gets_them_and_a_wrong_numpy_is_named(
    tmp_path, monkeypatch
):
    (tmp_path / "picamera2.py").write_text("import simplejpeg; simplejpeg.encode_jpeg()")
    (tmp_path / "simplejpeg.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match="Uninstall pip's NumPy"):
        capture.require_driver(capture_job(PI, Path()))

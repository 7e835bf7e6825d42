from pathlib import Path

import psutil
import pytest

from benchmarks.rig.broker import eventually
from sunahead.cameras import capture
from sunahead.cameras.address import capture_job
from sunahead.config.site import Camera
from sunahead.core.errors import InputError
from tests.support.cameras import finish_captures, live, shoot, shows
from tests.support.sites import MORNING

PI, BLUE = Camera("picamera2"), (10, 20, 200)


@pytest.mark.parametrize(("size", "shape"), [(None, (760, 1014, 3)), ((1536, 1536), (760, 760, 3))])
def test_frames_are_small_rgb_and_show_the_whole_sky_in_one_configuration(fake_pi, size, shape):
    with live(Camera("picamera2", size=size)) as camera:
        frame = shoot(camera)
    assert shows(frame, BLUE)
    assert frame.rgb.shape == shape
    (configured,) = fake_pi.calls("configure")
    assert (configured["mode"], configured["buffer_count"]) == ([2028, 1520], 2)
    assert [call["held"] for call in fake_pi.calls("close")] == [0]


def test_exposure_gain_white_balance_and_contrast_are_fixed(fake_pi):
    frame = shoot(live(PI))
    assert frame.exposure == {"exposure_us": 200, "gain": 1.0, "colour_gains": [3.2, 1.6]}
    assert fake_pi.calls("open")[0]["tuning"]["algorithms"][0]["rpi.contrast"]["ce_enable"] == 0


def test_a_frame_waits_for_the_sites_own_settings(fake_pi):
    fake_pi.fail("slow controls")
    frame = shoot(live(Camera("picamera2", exposure_us=90, gain=1.5, colour_gains=(2.0, 1.25))))
    assert frame.exposure == {"exposure_us": 90, "gain": 1.5, "colour_gains": [2.0, 1.25]}


@pytest.mark.parametrize(
    ("fault", "words"),
    [("missing", "ribbon cable"), ("busy", "busy"), ("timeout", "no frame"), ("crash", "died")],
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
    monkeypatch.setattr(capture, "CLOSE_TIMEOUT", 1.0)
    fake_pi.fail("stop hangs")
    camera = live(PI)
    assert shows(shoot(camera), BLUE)
    camera.rest()
    finish_captures()
    assert not psutil.pid_exists(fake_pi.calls("hang")[0]["pid"])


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


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [("not installed", "apt install python3-picamera2"), ("wrong numpy", "Uninstall pip's NumPy")],
)
def test_a_driver_that_cannot_be_imported_gets_its_remedy(fake_pi, fault, remedy):
    capture.require_driver(job := capture_job(PI, Path()))
    fake_pi.fail(fault)
    with pytest.raises(InputError, match=remedy):
        capture.require_driver(job)

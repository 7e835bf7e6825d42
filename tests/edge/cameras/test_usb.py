"""The USB driver, tested against a fake of the kernel's Video4Linux interface."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.rig.broker import eventually
from sunahead.cameras.address import capture_job, sized_for
from sunahead.config.site import Camera
from tests.support.cameras import (
    FakeUsb,
    has_loaded,
    live,
    plain_image,
    shoot,
    shows,
)

RED, BLUE = (255, 0, 0), (0, 0, 255)
YUYV = {RED: [81, 90, 81, 240], BLUE: [41, 240, 41, 110]}  # By ITU-R BT.601.


@pytest.mark.parametrize("files", [(), ("damaged",), ("yuyv",)])
def test_each_frame_is_a_settled_and_present_one_at_a_fixed_exposure(files, tmp_path, monkeypatch):
    webcam = FakeUsb(tmp_path, monkeypatch, *files)
    camera = live(Camera("/dev/video0", size=(64, 64), exposure_us=300))
    for colour in (RED, BLUE):
        webcam.show(bytes(YUYV[colour]) * 32 * 64 if "yuyv" in files else plain_image(colour))
        assert shows(frame := shoot(camera), colour)
        assert (frame.size, frame.exposure) == ((64, 64), {"exposure_us": 300})
    expected = {"size": (64, 64), "period": (1, 30), "manual": (1, 0), "kelvin": (5600, 0)}
    assert (expected | {"auto_white_balance": (0, 0)}).items() <= webcam.asked().items()
    assert has_loaded("usb", "numpy") == ("yuyv" in files)


def test_an_mjpeg_cameras_own_jpeg_is_passed_on(tmp_path, monkeypatch):
    webcam, image = FakeUsb(tmp_path, monkeypatch), plain_image((200, 30, 10))
    webcam.show(image + bytes(9))
    camera = live(Camera("/dev/video0"))
    assert (shoot(camera).encoded, webcam.asked()["size"]) == (image, (640, 480))
    webcam.show(plain_image((10, 30, 200))[:-2] + bytes(9))  # It has no end marker.
    assert shows(shoot(camera), (10, 30, 200))


@pytest.mark.parametrize(
    ("files", "exposure_us", "trouble"),
    [(["unplugged"], None, "gives no frames"), ([], 900_000, "refuses this exposure")],
)
def test_a_camera_that_fails_is_released(files, exposure_us, trouble, tmp_path, monkeypatch):
    (webcam := FakeUsb(tmp_path, monkeypatch, *files)).show(plain_image(RED))
    assert shoot(camera := live(Camera("/dev/video0", exposure_us=exposure_us))) == "frame_missing"
    assert trouble in camera.trouble
    eventually(lambda: "closed" in webcam.asked())


def test_an_absent_device_is_named():
    assert shoot(camera := live(Camera("/dev/video987"))) == "frame_missing"
    assert "/dev/video987 does not open" in camera.trouble


@pytest.mark.parametrize(
    ("stated", "in_force", "size"),
    [
        ({}, {}, (1600, 1200)),
        ({"size": (800, 600)}, {"size": (800, 600)}, (800, 600)),
        ({}, {"size": (640, 480), "center": (320, 240)}, (640, 480)),  # A stored calibration.
        ({"center": (320, 240)}, {"center": (320, 240)}, None),
    ],
)
def test_a_camera_with_no_size_gets_a_large_mode_unless_a_geometry_needs_another(
    stated, in_force, size
):
    job = capture_job(Camera("/dev/video0", **stated), Path())
    assert sized_for(job, Camera(**in_force), None).size == size


@pytest.mark.parametrize(("shape", "size"), [((480, 640), None), ((576, 768), (1600, 1200))])
def test_a_mask_keeps_the_mode_in_which_it_was_made(shape, size):
    camera = Camera("/dev/video0", mask="mask.png")
    assert sized_for(capture_job(camera, Path()), camera, np.ones(shape, np.uint8)).size == size

"""The USB driver, tested against a fake of OpenCV's Video4Linux capture."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from sunahead.cameras import usb
from sunahead.cameras.address import capture_job, sized_for
from sunahead.cameras.job import CameraError
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame
from tests.support.cameras import FakeUsb, live, plain_image, shoot, shows


class Webcam:
    def __init__(self, frames):
        self.settings, self.grabbed, self.released, self._frames = {}, 0, False, frames

    def isOpened(self):
        return True

    def set(self, name, value):
        self.settings[name] = value
        return True

    def get(self, name):
        return self.settings[name]

    def grab(self):
        self.grabbed += 1
        return self.grabbed <= self._frames

    def retrieve(self):
        size = [self.settings[key] for key in (cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FRAME_WIDTH)]
        return True, np.full((*size, 3), (200, 20, 10) if self.grabbed > 8 else 0, np.uint8)

    def release(self):
        self.released = True


def capture(monkeypatch, webcam):
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: webcam)
    shots, job = [], capture_job(Camera("/dev/video0", size=(64, 48), exposure_us=300), Path())
    usb.capture(job, shots.append, lambda _: None if shots else job)
    return shots[0]


def test_the_frame_is_a_settled_one_at_a_fixed_exposure(monkeypatch):
    shot = capture(monkeypatch, webcam := Webcam(100))
    rgb = decode_frame(shot.data)
    assert rgb.shape == (48, 64, 3)
    assert np.abs(rgb[0, 0] - np.array([10, 20, 200])).max() < 4
    assert shot.exposure == {"exposure_us": 300}
    assert (webcam.settings[cv2.CAP_PROP_AUTO_WB], webcam.released) == (0, True)


def test_a_camera_that_is_pulled_out_is_released(monkeypatch):
    with pytest.raises(CameraError, match="gives no frames"):
        capture(monkeypatch, webcam := Webcam(3))
    assert webcam.released


def test_a_camera_that_stays_open_never_gives_a_frame_from_its_buffers(monkeypatch):
    class BufferingWebcam(Webcam):
        """Fills each free buffer at once, so that after a pause they all show the past."""

        scene, buffers = 50, ()

        def grab(self):
            queued = self.buffers or [self.scene] * self.settings[cv2.CAP_PROP_BUFFERSIZE]
            self.shown, *self.buffers = [*queued, self.scene]
            return True

        def retrieve(self):
            return True, np.full((48, 64, 3), self.shown, np.uint8)

    def wait(_):
        webcam.scene += 50 * bool(shots)
        return job if len(shots) < 3 else None

    webcam, shots = BufferingWebcam(0), []
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: webcam)
    job = capture_job(Camera("/dev/video0"), Path())
    usb.capture(job, shots.append, wait)
    assert [decode_frame(shot.data)[0, 0, 0] for shot in shots] == [50, 100, 150]
    assert webcam.released


def test_an_absent_device_is_named():
    assert shoot(camera := live(Camera("/dev/video987"))) == "frame_missing"
    assert "/dev/video987 does not open" in camera.trouble


def test_an_mjpeg_cameras_own_jpeg_is_passed_on(tmp_path, monkeypatch):
    webcam, image = FakeUsb(tmp_path, monkeypatch), plain_image((200, 30, 10))
    webcam.show(image + bytes(9))
    camera = live(Camera("/dev/video0"))
    assert shoot(camera).encoded == image
    webcam.show(plain_image((10, 30, 200))[:-2] + bytes(9))  # It has no end marker.
    assert shows(shoot(camera), (10, 30, 200))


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

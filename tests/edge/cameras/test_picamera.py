import sys
import threading

import numpy as np
import pytest

from sunahead.cameras.live import LiveCamera, open_device
from sunahead.cameras.source import Frame
from sunahead.errors import InputError
from sunahead.site import Camera
from tests.support.broker import eventually
from tests.support.fake_picamera2 import FULL_VIEW, fake_module
from tests.support.sites import MORNING

PI = Camera("picamera2")


@pytest.fixture
def driver(monkeypatch):
    module = fake_module(lambda size: np.full((size[1], size[0], 3), (10, 20, 200), np.uint8))
    monkeypatch.setitem(sys.modules, "picamera2", module)
    return module


@pytest.mark.parametrize(("size", "shape"), [(None, (760, 1014, 3)), ((1536, 1536), (760, 760, 3))])
def test_frames_are_small_rgb_and_show_the_whole_sky(driver, size, shape):
    device = open_device(Camera("picamera2", size=size))
    frames = [device.capture() for _ in range(3)]
    assert (frames[-1].shape, frames[-1][0, 0].tolist()) == (shape, [10, 20, 200])
    assert [(camera.mode, camera.held) for camera in driver.opened] == [(FULL_VIEW, 0)]


@pytest.mark.parametrize("fault", ["missing", "timeout"])
def test_a_failed_camera_is_reopened(driver, fault):
    driver.faults = [fault]
    with LiveCamera(open_device(PI), lambda: MORNING - 2) as camera:
        camera.trigger()
        eventually(lambda: not driver.faults)
        assert camera.frame(MORNING) == "frame_missing"
        camera.trigger()
        eventually(lambda: isinstance(camera.frame(MORNING), Frame))
        assert camera.frame(MORNING - 60) == camera.frame(MORNING + 60) == "frame_missing"
    assert all(one.closed and not one.hung for one in driver.opened)


def test_a_hung_capture_does_not_hold_up_the_cycle(monkeypatch):
    entered, released = threading.Event(), threading.Event()
    monkeypatch.setitem(
        sys.modules, "picamera2", fake_module(lambda _: entered.set() or released.wait())
    )
    with LiveCamera(open_device(PI)) as camera:
        camera.trigger()
        assert entered.wait(30)
        assert camera.frame(MORNING) == "frame_missing"
        released.set()


def test_an_absent_picamera2_names_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(InputError, match="apt install python3-picamera2"):
        open_device(PI)

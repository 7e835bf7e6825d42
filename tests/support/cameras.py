"""Live cameras, driven as the daemon drives them."""

import json
import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest

from sunahead.cameras.address import capture_job
from sunahead.cameras.live import LiveCamera
from sunahead.config.site import Camera
from sunahead.imaging.decoding import decode_frame
from tests.support.fake_pi import fake_sensor
from tests.support.sites import MORNING

TUNING = {
    "version": 2.0,
    "algorithms": [
        {"rpi.contrast": {"ce_enable": 1}},
        {"rpi.awb": {"ct_curve": [3000, 0.6, 0.3, 5600, 0.3125, 0.625, 8000, 0.25, 0.75]}},
    ],
}
OPEN_CAMERAS = ExitStack()  # Those that `live` has made, which are closed after each test.


class StillClock:
    def __init__(self, now=MORNING - 2):
        self.time = now

    def now(self):
        return self.time

    def monotonic(self):
        return self.time


def live(camera, folder=Path(), interval=60):
    job = capture_job(camera, folder)
    return OPEN_CAMERAS.enter_context(LiveCamera(job, StillClock(), interval=interval))


def capture_process(driver):
    """Return the one capture process that runs a driver."""
    children = psutil.Process().children()
    (process,) = (
        one
        for one in children
        if one.status() != "zombie" and f"sunahead.cameras.{driver}" in one.cmdline()
    )
    return process


def has_loaded(driver, library):
    return library in Path(f"/proc/{capture_process(driver).pid}/maps").read_text()


def finish_captures():
    for thread in threading.enumerate():
        if thread.name == "camera":
            thread.join(60)


def shoot(camera):
    camera.trigger(MORNING)
    finish_captures()
    return camera.frame(MORNING)


def plain_image(rgb, suffix=".jpg", side=64):
    return cv2.imencode(suffix, np.full((side, side, 3), rgb[::-1], np.uint8))[1].tobytes()


def shows(frame, rgb, within=4):
    assert not isinstance(frame, str), frame
    return np.abs(frame.rgb.mean(axis=(0, 1)) - rgb).max() <= within


class Driven:
    """A live camera in the daemon's loop. `scene` is told each second at which it is called."""

    def __init__(self, source, scene, interval=15, *, recorded=False, **settings):
        self.clock, self.scene, self.minute = StillClock(MORNING), scene, MORNING
        camera = Camera(source, **settings)
        job = capture_job(camera, Path())
        self.camera = LiveCamera(job, self.clock, camera, interval, recorded=recorded)
        self.settle = finish_captures

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.camera.__exit__()

    def run_minute(self):
        """Return the seconds of the minute at which its frames were taken, or else its flag."""
        self.minute += 60
        while self.clock.time < self.minute:
            self.scene(round(self.clock.time - MORNING))
            due = self.minute - self.camera.prepare(self.minute)
            self.settle()
            self.clock.time = max(self.clock.time, min(due, self.clock.time + 10))
        if isinstance(newest := self.camera.frame(self.minute), str):
            return newest
        self.frames = [*self.camera.earlier_frames(self.minute), newest]
        return [round(frame.time - self.minute + 60) for frame in self.frames]


def painted(second, suffix=".jpg", side=64):
    """An image whose red level is the second, within four minutes, that it shows."""
    return plain_image((second % 240, 90, 90), suffix, side)


def serving(server, every=1, **options):
    return lambda second: setattr(server, "image", painted(second // every * every, **options))


class FakePi:
    """Puts the stub of libcamera where capture processes find it. picamera2 is the real one."""

    def __init__(self, folder, monkeypatch):
        self._folder = folder / "fake-camera"
        (self._folder / "frames").mkdir(parents=True)
        (tunings := self._folder / "libcamera/src/ipa/rpi/vc4/data").mkdir(parents=True)
        self.tuning_file = tunings / "imx477.json"
        self.tuning_file.write_text(json.dumps(TUNING))
        self.fail("")
        self.show(plain_image((10, 20, 200), ".png"))
        paths = [str(Path(__file__).with_name("fake_pi")), os.environ.get("PYTHONPATH")]
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, paths)))
        monkeypatch.setenv("FAKE_CAMERA", str(self._folder))

    def show(self, image, daylight=1.0):
        """Make this JPEG or PNG what the camera sees at 200 µs, and then scale its light."""
        scene = cv2.resize(decode_frame(image), fake_sensor.SCENE_SIZE)
        np.save(self._folder / "next.npy", scene)
        (self._folder / "next.npy").replace(self._folder / "scene.npy")
        (self._folder / "daylight").write_text(str(daylight))
        for path in (self._folder / "frames").iterdir():
            fake_sensor.render(path)

    def fail(self, fault):
        (self._folder / "fault").write_text(fault)

    def calls(self, name):
        log = self._folder / "calls.jsonl"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [call for call in map(json.loads, lines) if call["call"] == name]


class FakeUsb:
    """Gives capture processes the webcam of fake_webcam.c, with the files that it describes."""

    def __init__(self, folder, monkeypatch, *files):
        self.folder = folder / "fake-webcam"
        self.folder.mkdir()
        for name in ("log", *files):
            (self.folder / name).touch()
        (library := self.folder / "webcam.so").write_bytes(_compiled_webcam())
        monkeypatch.setenv("LD_PRELOAD", str(library))
        monkeypatch.setenv("FAKE_WEBCAM", str(self.folder))

    def show(self, data):
        (self.folder / "next").write_bytes(data)
        (self.folder / "next").replace(self.folder / "scene")

    def asked(self):
        """Return the last values that it was given for each setting."""
        lines = map(str.split, (self.folder / "log").read_text().splitlines())
        return {name: (int(first), int(second)) for name, first, second in lines}


@cache
def _compiled_webcam():
    if not shutil.which("gcc"):
        pytest.skip("needs gcc and the C library's headers")
    source = Path(__file__).with_name("fake_webcam.c")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["gcc", "-shared", "-fPIC", "-w", source], cwd=folder, check=True)
        return Path(folder, "a.out").read_bytes()

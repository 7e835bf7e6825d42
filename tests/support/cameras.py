"""Live cameras, driven as the daemon drives them."""

import json
import os
import threading
from contextlib import ExitStack
from pathlib import Path

import cv2
import numpy as np

from sunahead.cameras.address import capture_job
from sunahead.cameras.live import LiveCamera
from sunahead.config.site import Camera
from tests.support.sites import MORNING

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

    def __init__(self, source, scene, interval=15, **settings):
        self.clock, self.scene, self.minute = StillClock(MORNING), scene, MORNING
        settings = Camera(source, **settings)
        self.camera = LiveCamera(capture_job(settings, Path()), self.clock, settings, interval)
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
    """Puts the fake picamera2 where capture processes find it."""

    def __init__(self, folder, monkeypatch):
        self._folder = folder / "fake-camera"
        self._folder.mkdir()
        self.show(plain_image((10, 20, 200), ".png"))
        paths = [str(Path(__file__).with_name("fake_pi")), os.environ.get("PYTHONPATH")]
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, paths)))
        monkeypatch.setenv("FAKE_CAMERA", str(self._folder))

    def show(self, image):
        (self._folder / "scene.png").write_bytes(image)

    def fail(self, fault):
        (self._folder / "fault").write_text(fault)

    def calls(self, name):
        log = self._folder / "calls.jsonl"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [call for call in map(json.loads, lines) if call["call"] == name]

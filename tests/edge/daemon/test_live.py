import json
import sys
import threading
import time

import cv2
from msgspec.structs import replace

from sunahead.cameras.images import decode_frame
from sunahead.cameras.live import open_device
from sunahead.cameras.simulated.world import World
from sunahead.daemon.live import serve
from sunahead.site import Mqtt
from sunahead.times import minute_ending
from tests.support.broker import eventually
from tests.support.fake_picamera2 import fake_module
from tests.support.payloads import check_each_minute, check_payload


class SteppedTime(threading.Event):
    """A stop event whose waits move a clock, and first give the other threads their turn."""

    def __init__(self, start, during_wait):
        super().__init__()
        self.time, self._during_wait = start, during_wait

    def wait(self, timeout=None):
        self._during_wait(self.time)
        self.time += timeout
        return self.is_set()


def test_a_camera_and_a_sensor_through_to_a_subscriber(mosquitto, model, tmp_path, monkeypatch):
    world = World(7)
    start = int(world.daylight(world.first_day, 40)[0])
    jpegs = {minute: world.frame(minute) for minute in range(start, start + 600, 60)}
    site = replace(
        world.site, camera=replace(world.site.camera, source="picamera2"), mqtt=Mqtt(mosquitto.url)
    )
    topic = f"sunahead/{site.location.id}"

    def during_wait(now):
        if now % 60 == 57:  # the camera has just been triggered
            mosquitto.publish(f"{topic}/measurement", str(500 + (now - start) // 60))
            time.sleep(0.3)
        if now >= start + 8 * 60:
            clock.set()

    def scene(size):
        return cv2.resize(decode_frame(jpegs[minute_ending(clock.time)] or jpegs[start]), size)

    clock = SteppedTime(start + 10, during_wait)
    monkeypatch.setitem(sys.modules, "picamera2", driver := fake_module(scene))
    with mosquitto.subscriber(f"{topic}/forecast") as received:
        camera = open_device(site.camera), model, world.mask
        serve(site, camera, tmp_path / "state.json", clock, lambda: clock.time)
        eventually(lambda: len(received()) == 8)
        payloads = [json.loads(line) for line in received()]
    for payload in payloads:
        check_payload(payload)
    check_each_minute(payloads)
    assert (payloads[-1]["method"], payloads[-1]["now"]["ghi"]) == ("camera+sensor", 507)
    assert (
        json.loads(mosquitto.retained(f"{topic}/health"))["issued_at"] == payloads[-1]["issued_at"]
    )
    assert mosquitto.retained(f"{topic}/status") == "offline"
    assert (tmp_path / "state.json").exists()
    assert driver.opened[0].closed

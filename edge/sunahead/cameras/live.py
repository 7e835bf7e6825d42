"""A real camera on a thread of its own, so that no capture can hold up a forecast."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Protocol, Self

from sunahead.arrays import Array
from sunahead.cameras.picamera import PiCamera
from sunahead.cameras.source import Frame, FrameFault
from sunahead.errors import InputError
from sunahead.site import Camera
from sunahead.times import MINUTE

log = logging.getLogger(__name__)

_CLOSE_TIMEOUT = 3.0  # seconds


class Device(Protocol):
    """Hardware that gives uint8 RGB frames. `capture` reopens it after `close`."""

    def capture(self) -> Array: ...
    def close(self) -> None: ...


DEVICES: dict[str, Callable[[Camera], Device]] = {"picamera2": PiCamera}


def open_device(camera: Camera) -> Device:
    """The device that `[camera] source` names."""
    name = (camera.source or "").lower()
    if name not in DEVICES:
        cause = "this kind of camera is not supported" if name else "it is missing"
        raise InputError(
            f'[camera] source: {cause}. Set source = "picamera2", '
            "or remove [camera] to forecast without one."
        )
    return DEVICES[name](camera)


class LiveCamera:
    """Captures when triggered, shortly before each whole minute."""

    def __init__(self, device: Device, now: Callable[[], float] = time.time) -> None:
        self._device, self._now = device, now
        self._latest: Frame | None = None
        self._wanted, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._serve, name="camera", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._wanted.set()
        self._thread.join(_CLOSE_TIMEOUT)

    def trigger(self) -> None:
        """Begin a capture, and return at once."""
        self._wanted.set()

    def frame(self, minute: int) -> Frame | FrameFault:
        """The last capture, if it was finished within this minute."""
        latest = self._latest
        return latest if latest and minute - MINUTE < latest.time <= minute else "frame_missing"

    def _serve(self) -> None:
        working = True
        while self._wanted.wait() and not self._closing:
            self._wanted.clear()
            try:
                rgb = self._device.capture()
                self._latest = Frame(self._now(), rgb)
                if not working:
                    log.info("The camera works again.")
                working = True
            except Exception as error:  # whatever the driver raises, the remedy is to reopen it
                if working:
                    log.warning("The camera failed (%r). Trying again each minute.", error)
                working = False
                self._device.close()
            if self._closing:
                break
        self._device.close()

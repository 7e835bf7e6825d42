"""A stub of libcamera's Python binding, on which the real picamera2 runs.

It has a webcam and an IMX477, with the traps that libcamera's source and picamera2's issue tracker
describe. The capture process finds it on PYTHONPATH. In the folder that FAKE_CAMERA names, it reads
`fault` and the scene, and adds each call to `calls.jsonl`.
"""

import fcntl
import json
import os
import signal
import sys
import threading
import time
import weakref
from enum import Enum
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import fake_kernel
from libcamera_types import *  # noqa: F403
from libcamera_types import ColorSpace, Rectangle, Request, Size, controls

FOLDER = Path(os.environ["FAKE_CAMERA"])
MODES = {  # The smaller two crop the view.
    "SRGGB10_CSI2P": [(1332, 990)],
    "SRGGB12_CSI2P": [(2028, 1080), (2028, 1520), (4056, 3040)],
}
FRAME_SECONDS, LINE_US, AUTOMATIC_US = 0.025, 10, 9000


def fault():
    return (FOLDER / "fault").read_text()


if fault() == "not installed":
    raise ModuleNotFoundError("No module named 'libcamera'")
fake_kernel.install()
os.environ["HOME"] = str(FOLDER)  # picamera2 looks for tuning files below it.
_libcamera = sys.modules[__name__]


def note(call, **details):
    with (FOLDER / "calls.jsonl").open("a") as file:
        print(json.dumps({"call": call, "pid": os.getpid(), **details}), file=file)


def hang():
    note("hang")
    time.sleep(600)


def rendered(*settings):
    """Return the file of a frame. Another process makes it, so that this one needs no NumPy."""
    path = FOLDER / "frames" / "_".join(map(str, settings))
    if not path.exists():
        for other in path.parent.glob(f"{settings[0]}_*"):
            other.unlink()
        script = Path(__file__).with_name("fake_sensor.py")
        os.spawnv(os.P_WAIT, sys.executable, [sys.executable, script, path])
    return path


class CameraManager:
    """There is one while anything refers to it. It reads the tuning once, as it starts."""

    _running = staticmethod(lambda: None)

    @classmethod
    def singleton(cls):
        manager = cls._running() or cls()
        cls._running = weakref.ref(manager)
        return manager

    def __init__(self):
        path = os.environ.get("LIBCAMERA_RPI_TUNING_FILE")
        self.tuning = json.loads(Path(path).read_text()) if path else None
        self.event_fd, self._ready = os.eventfd(0, os.EFD_NONBLOCK), []
        self.cameras = [Camera(self, "Webcam", "/base/scb/pcie@7d500000/usb@0,0-1.3:1.0")]
        if fault() != "missing":
            self.cameras.append(Camera(self, "imx477", "/base/soc/i2c0mux/i2c@1/imx477@1a"))

    def complete(self, request):
        request.status = Request.Status.Complete
        self._ready.append(request)
        os.eventfd_write(self.event_fd, 1)

    def get_ready_requests(self):
        try:
            return [self._ready.pop(0) for _ in range(os.eventfd_read(self.event_fd))]
        except BlockingIOError:
            return []


class StreamConfiguration:
    formats = SimpleNamespace(
        pixel_formats=list(MODES), sizes=lambda name: [Size(*size) for size in MODES[name]]
    )

    @property
    def stream(self):
        return self


class CameraConfiguration(list):
    Status = Enum("Status", "Valid Adjusted Invalid")
    at, sensor_config = list.__getitem__, None

    def validate(self):
        """Pad each row, and give the raw stream the sensor's size."""
        for stream in self:
            if stream.pixel_format in MODES:
                stream.size = self.sensor_config.output_size
            depth = {"YUV420": 1, "RGB888": 3, "BGR888": 3}.get(stream.pixel_format, 1.5)
            stream.stride = -int(-stream.size.width * depth // 64) * 64
            rows = stream.size.height * (3 if stream.pixel_format == "YUV420" else 2) // 2
            stream.frame_size = stream.stride * rows
        return self.Status.Adjusted


class Camera:
    def __init__(self, manager, model, path):
        self.id, self._manager, self._model = path, manager, model
        self.properties = {controls.Model: model, controls.ColorFilterArrangement: 0}
        whole = Rectangle(0, 0, 4056, 3040)
        limits = {
            "AeEnable": (False, True),
            "ExposureTime": (2 * LINE_US, 674_181_621),
            "AnalogueGain": (1.0, 22.26),
            "ColourGains": (0.0, 32.0),
            "FrameDurationLimits": (24_994, 694_434_742),
            "NoiseReductionMode": (0, 4),
            "ScalerCrop": (Rectangle(0, 0, 128, 128), whole),
            "ScalerCrops": (whole, whole),
        }
        self.controls = {
            getattr(controls, name): SimpleNamespace(min=low, max=high, default=None)
            for name, (low, high) in limits.items()
            if fault() != "no controls"
        }
        self._queued, self._stopped, self._settings = [], threading.Event(), {}

    def acquire(self):
        self._lock = (FOLDER / "media0").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            busy = fault() == "busy"
        except BlockingIOError:
            busy = True
        if busy:
            raise RuntimeError("Failed to acquire camera: Device or resource busy")
        note("open", model=self._model, tuning=self._manager.tuning)

    def release(self):
        self._lock.close()
        note("close")

    def generate_configuration(self, roles):
        return CameraConfiguration(StreamConfiguration() for _ in roles)

    def configure(self, configuration):
        for stream in configuration:
            assert stream.pixel_format != "YUV420" or stream.color_space == ColorSpace.Sycc()
        sizes = [stream.size.to_tuple() for stream in configuration]
        note("configure", mode=configuration.sensor_config.output_size.to_tuple(), sizes=sizes)

    def create_request(self, cookie):
        return Request(cookie)

    def queue_request(self, request):
        self._queued.append(request)

    def start(self, settings):
        note("start")
        before = self._settings
        self._settings = before | {control.name: value for control, value in settings.items()}
        self._stopped.clear()
        late = [before] * 2 if fault() == "slow controls" else []
        self._sensor = threading.Thread(target=self._stream, args=[late], daemon=True)
        self._sensor.start()

    def stop(self):
        if fault() == "stop hangs":
            hang()
        self._stopped.set()
        self._sensor.join()
        self._queued.clear()
        note("stop")

    def _stream(self, late):
        """Finish a queued request at each frame. A loose cable gives none, and no error."""
        present = fault()
        if present == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if present == "capture hangs":
            note("hang")
            os.kill(os.getpid(), signal.SIGSTOP)
        while present != "timeout" and not self._stopped.wait(FRAME_SECONDS):
            if self._queued:
                self._expose(self._queued.pop(0), late.pop() if late else self._settings)

    def _expose(self, request, settings):
        exposure = settings["ExposureTime"] if settings.get("ExposureTimeMode") else AUTOMATIC_US
        exposure = max(2, exposure // LINE_US) * LINE_US
        gain = settings["AnalogueGain"] if settings.get("AnalogueGainMode") else 2.0
        request.metadata = {controls.SensorTimestamp: time.monotonic_ns()}
        light = round(exposure * gain) if self.controls else 200
        if self.controls:
            request.metadata |= {
                controls.ExposureTime: exposure,
                controls.AnalogueGain: gain,
                controls.ColourGains: settings.get("ColourGains", (1.1, 1.2)),
            }
        for stream, buffer in request.buffers.items():
            layout = stream.pixel_format, *stream.size.to_tuple(), stream.stride
            fake_kernel.unwritten[buffer.planes[0].fd] = partial(rendered, *layout, light)
        self._manager.complete(request)

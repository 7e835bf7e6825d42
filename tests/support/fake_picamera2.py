"""picamera2's outermost API, with the traps that its source and issue tracker describe."""

import types

import numpy as np

FULL_VIEW = (2028, 1520)
MODES = [(1332, 990), (2028, 1080), FULL_VIEW, (4056, 3040)]  # IMX477; the first two crop


def fake_module(scene):
    """`scene(size)` gives RGB. Set `module.faults` to a list of "missing" or "timeout"."""
    module = types.ModuleType("picamera2")
    module.faults, module.opened = [], []

    class Request:
        def __init__(self, camera):
            self._camera = camera
            camera.held += 1

        def make_array(self, name):
            stream = self._camera.configuration[name]
            rgb = scene(stream["size"])
            return np.ascontiguousarray(rgb if stream["format"] == "BGR888" else rgb[..., ::-1])

        def release(self):
            self._camera.held -= 1

    class Picamera2:
        sensor_resolution = MODES[-1]

        def __init__(self):
            if module.faults[:1] == ["missing"]:
                raise RuntimeError(module.faults.pop(0))
            assert all(camera.closed for camera in module.opened), "the camera is already acquired"
            self.held, self.started, self.closed, self.queued, self.hung = 0, False, False, 0, False
            module.opened.append(self)

        @property
        def sensor_modes(self):
            raise OSError(12, "reading the modes can exhaust a Zero 2 W's memory")

        def create_still_configuration(self, main, sensor=None, buffer_count=1):
            return {"main": main, "sensor": sensor or {}, "buffer_count": buffer_count}

        def configure(self, configuration):
            wanted = configuration["sensor"].get("output_size", configuration["main"]["size"])
            self.mode = min(MODES, key=lambda mode: np.abs(np.subtract(mode, wanted)).sum())
            self.configuration = configuration

        def start(self):
            self.started = True

        def capture_request(self, wait=None, flush=None):
            assert self.started and self.held < self.configuration["buffer_count"]
            assert isinstance(wait, float), "with no timeout a capture can wait for ever"
            assert flush, "without flush the frame may be a queued one"
            if module.faults[:1] == ["timeout"]:
                self.queued += 1
                raise TimeoutError(module.faults.pop(0))
            return Request(self)

        def cancel_all_and_flush(self):
            self.queued = 0

        def stop(self):
            self.hung, self.started = bool(self.queued), False

        def close(self):
            self.closed = True

    module.Picamera2 = Picamera2
    return module

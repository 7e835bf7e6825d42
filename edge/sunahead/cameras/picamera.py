"""A Raspberry Pi camera, through picamera2."""

from contextlib import suppress
from typing import Any

from sunahead.arrays import Array
from sunahead.errors import InputError
from sunahead.site import Camera

CAPTURE_TIMEOUT = 2.0  # seconds


class PiCamera:
    """Opens the camera at the first capture, and again after `close`."""

    def __init__(self, camera: Camera) -> None:
        self._aspect = camera.size
        self._device: Any = None
        try:
            from picamera2 import Picamera2
        except ImportError as error:
            raise InputError(
                f"picamera2 cannot be imported ({error}). Install it with 'apt install "
                "python3-picamera2', and create the venv with --system-site-packages."
            ) from error
        except ValueError as error:  # its simplejpeg is compiled against the system's NumPy
            raise InputError(
                f"picamera2 does not work with this NumPy ({error}). "
                "Uninstall pip's NumPy from the venv, so that the system's is used."
            ) from error
        self._open = Picamera2

    def capture(self) -> Array:
        """A frame exposed after this call, as uint8 RGB."""
        if self._device is None:
            self._device = self._open()
            self._device.configure(self._configuration())
            self._device.start()
        request = self._device.capture_request(wait=CAPTURE_TIMEOUT, flush=True)
        try:
            rgb: Array = request.make_array("main")
            return rgb
        finally:
            request.release()

    def close(self) -> None:
        """Release the camera. A timed-out capture stays queued, and `stop` would wait behind it."""
        device, self._device = self._device, None
        if device is not None:
            for step in ("cancel_all_and_flush", "stop", "close"):
                with suppress(Exception):
                    getattr(device, step)()

    def _configuration(self) -> Any:
        # Half the array is each Pi sensor's binned full-view mode. Left to choose by the main
        # size, picamera2 may take a mode that crops the horizon away.
        width, height = (side // 2 for side in self._device.sensor_resolution)
        shape = self._aspect or (width, height)
        shrink = min(width / shape[0], height / shape[1]) / 2
        size = tuple(2 * round(side * shrink / 2) for side in shape)
        return self._device.create_still_configuration(
            main={"size": size, "format": "BGR888"},  # libcamera's name for the bytes R, G, B
            sensor={"output_size": (width, height)},
            buffer_count=2,
        )

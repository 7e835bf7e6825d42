"""A USB camera that has no MJPEG or is otherwise unusual, read through OpenCV."""

import cv2
import numpy as np

from sunahead.cameras.job import CameraError
from sunahead.cameras.pixels import jpeg
from sunahead.cameras.v4l2 import Control

_MJPEG = cv2.VideoWriter.fourcc(*"MJPG")
_PROPERTIES = {
    Control.AUTO_WHITE_BALANCE: cv2.CAP_PROP_AUTO_WB,
    Control.WHITE_BALANCE_TEMPERATURE: cv2.CAP_PROP_WB_TEMPERATURE,
    Control.EXPOSURE_AUTO: cv2.CAP_PROP_AUTO_EXPOSURE,
    Control.EXPOSURE_ABSOLUTE: cv2.CAP_PROP_EXPOSURE,
}


class OpenCvWebcam:
    """A `Webcam` of `usb`. It raises `CameraError` if the device does not open."""

    def __init__(self, device: str, size: tuple[int, int] | None, buffers: int) -> None:
        self._video = video = cv2.VideoCapture(device, cv2.CAP_V4L2)
        if not video.isOpened():
            raise CameraError(
                f"{device} does not open. Check the cable, and that the user is in group video."
            )
        video.set(cv2.CAP_PROP_FOURCC, _MJPEG)
        video.set(cv2.CAP_PROP_BUFFERSIZE, buffers)
        if size:
            video.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
            video.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])

    def set(self, control: Control, value: int) -> bool:
        """Set a control, and return whether the camera took it."""
        return self._video.set(_PROPERTIES[control], value)

    def get(self, control: Control) -> float:
        """Return a control's value."""
        return self._video.get(_PROPERTIES[control])

    def grab(self) -> bool:
        """Wait for the next frame, and return whether one came."""
        return self._video.grab()

    def retrieve(self) -> bytes | None:
        """Encode the last frame as a JPEG."""
        found, bgr = self._video.retrieve()
        return jpeg(bgr) if found else None

    def close(self) -> None:
        """Stop the camera, and free it for other programs."""
        self._video.release()


def reencoded(data: bytes) -> bytes:
    """Encode a JPEG anew, or return it as it is if it does not decode."""
    bgr = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    return data if bgr is None else jpeg(bgr)

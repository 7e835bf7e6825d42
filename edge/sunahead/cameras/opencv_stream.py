"""A video stream of which OpenCV decodes every frame, for when its FFmpeg cannot be loaded."""

import os

import cv2

from sunahead.cameras.job import CameraError, Shot
from sunahead.cameras.pixels import jpeg, require_size


class OpenCvStream:
    """A `VideoStream` of `rtsp`, whose shots are JPEGs of the full size."""

    has_picture = True  # Reading a frame waits for one that decodes.

    def __init__(self, url: str, options: str, timeout: float) -> None:
        os.environ["OPENCV_FFMPEG_CAPTURE_OPTIONS"] = options
        properties = [cv2.CAP_PROP_N_THREADS, 1]  # Each further thread holds frames of its own.
        for name in (cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, cv2.CAP_PROP_READ_TIMEOUT_MSEC):
            properties += [name, round(1000 * timeout)]
        self._video = cv2.VideoCapture(url, cv2.CAP_FFMPEG, properties)
        self.opened = self._video.isOpened()

    @property
    def position(self) -> float:
        """The time of the last frame that was read, in seconds of the stream."""
        return self._video.get(cv2.CAP_PROP_POS_MSEC) / 1000

    def read(self) -> bool:
        """Decode one frame, and return whether one came."""
        require_size(*map(self._video.get, (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)))
        return self._video.grab()

    def shot(self, small_side: int | None) -> Shot:
        """Return the last frame that was read."""
        found, bgr = self._video.retrieve()
        if not found:
            raise CameraError("the stream's frame cannot be decoded. Choose H.264 or MJPEG.")
        return Shot(jpeg(bgr))

    def close(self) -> None:
        """End the session."""
        self._video.release()

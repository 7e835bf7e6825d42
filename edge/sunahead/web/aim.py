"""The live view for aiming and focusing. The browser does all the work on the pixels."""

import math
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import Protocol

from sunahead.calibration.live import Calibrator
from sunahead.core.frame_limits import Exposure
from sunahead.web.pictures import horizon_of, picture_reply
from sunahead.web.routes import Refusal, Reply, Routes

# The view ends after this many seconds, so that a forgotten phone does not keep the camera busy.
AIM_SECONDS = 600
# Frames are taken at least this many seconds apart, however many phones ask.
_MIN_INTERVAL = 0.5


class AimImage(Protocol):
    """A JPEG or PNG at the camera's full size, which was taken `age` seconds ago."""

    @property
    def data(self) -> bytes: ...
    @property
    def age(self) -> float: ...
    @property
    def exposure(self) -> Exposure | None: ...


AimSource = Callable[[], AimImage | str]  # Takes an image now, or says why there is none.


class AimView:
    """Passes the camera's images on for `AIM_SECONDS` after someone has asked for that."""

    def __init__(
        self, source: AimSource, calibrator: Calibrator, monotonic: Callable[[], float]
    ) -> None:
        self._source, self._calibrator, self._monotonic = source, calibrator, monotonic
        self._ends = self._taken_at = -math.inf
        self._lock = threading.Lock()

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {("POST", "/page/aim/start"): self._start, ("GET", "/page/aim/frame"): self._frame}

    def take(self) -> AimImage:
        """Take an image, or raise a `Refusal` with the camera's reason."""
        with self._lock:
            time.sleep(max(0.0, self._taken_at + _MIN_INTERVAL - time.monotonic()))
            self._taken_at = time.monotonic()
            image = self._source()
        if isinstance(image, str):
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"No frame: {image}")
        return image

    def _start(self) -> Reply:
        self._ends = self._monotonic() + AIM_SECONDS
        return Reply.json({})

    def _frame(self) -> Reply:
        if (left := self._ends - self._monotonic()) <= 0:
            raise Refusal(HTTPStatus.GONE, "The live view has ended.")
        image = self.take()
        horizon = horizon_of(self._calibrator.camera, image.data)
        return picture_reply(
            image.data, seconds_left=left, age=image.age, exposure=image.exposure, horizon=horizon
        )

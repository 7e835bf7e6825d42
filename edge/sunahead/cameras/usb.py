"""A USB camera, through Video4Linux. OpenCV is loaded only for one that needs it."""

from contextlib import closing
from typing import Protocol

from sunahead.cameras.job import LINGER, CameraError, Deliver, Job, Shot, WaitForRequest
from sunahead.cameras.v4l2 import Control, V4l2Webcam
from sunahead.core.frame_limits import Exposure

# This many frames are read after opening, because the first ones are dark.
_SETTLING_FRAMES = 20
# The driver fills its buffers just after a capture, and then keeps those old frames. A later
# capture reads through twice their number, so that its frame is a new one.
_BUFFERS = 4
_V4L2_EXPOSURE_MANUAL = 1
_EXPOSURE_UNIT_US = 100  # This is the unit of V4L2_CID_EXPOSURE_ABSOLUTE.
_DAYLIGHT_KELVIN = 5600


class Webcam(Protocol):
    """An open camera."""

    def set(self, control: Control, value: int) -> bool:
        """Set a control, and return whether the camera took it."""

    def get(self, control: Control) -> float:
        """Return a control's value."""

    def grab(self) -> bool:
        """Wait for the next frame, and return whether one came."""

    def retrieve(self) -> bytes | None:
        """Return the last frame as a JPEG, if there is one."""

    def close(self) -> None:
        """Stop the camera, and free it for other programs."""


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Deliver a frame for each request. `exposure_us` fixes the exposure and white balance.

    The camera is closed soon after each frame, since an open one streams without a pause.
    """
    with closing(_open(job)) as camera:
        frames, exposure_us, exposure_used = _SETTLING_FRAMES, None, None
        while wanted := wait(LINGER):
            if wanted.exposure_us and wanted.exposure_us != exposure_us:
                frames, exposure_us = _SETTLING_FRAMES, wanted.exposure_us
                exposure_used = _fix_exposure(camera, exposure_us)
            deliver(Shot(_last_of(camera, frames, job), exposure=exposure_used))
            frames = 2 * _BUFFERS


def _open(job: Job) -> Webcam:
    try:
        return V4l2Webcam(job.address, job.size, _BUFFERS)
    except OSError:
        from sunahead.cameras.opencv_webcam import OpenCvWebcam

        return OpenCvWebcam(job.address, job.size, _BUFFERS)


def _last_of(camera: Webcam, frames: int, job: Job) -> bytes:
    """Read so many frames, and return the last as a JPEG."""
    if not (all(camera.grab() for _ in range(frames)) and (data := camera.retrieve())):
        raise CameraError(f"{job.address} gives no frames. Check the cable and the power.")
    if (unpadded := data.rstrip(b"\0")).endswith(b"\xff\xd9"):
        return unpadded
    from sunahead.cameras.opencv_webcam import reencoded

    return reencoded(data)  # Some cameras leave out a JPEG's end marker.


def _fix_exposure(camera: Webcam, exposure_us: int) -> Exposure:
    """Turn off automatic exposure and white balance, and return the exposure that was set."""
    camera.set(Control.AUTO_WHITE_BALANCE, 0)
    camera.set(Control.WHITE_BALANCE_TEMPERATURE, _DAYLIGHT_KELVIN)
    camera.set(Control.EXPOSURE_AUTO, _V4L2_EXPOSURE_MANUAL)
    if not camera.set(Control.EXPOSURE_ABSOLUTE, max(1, round(exposure_us / _EXPOSURE_UNIT_US))):
        raise CameraError("the camera refuses this exposure. Change or remove exposure_us.")
    return {"exposure_us": camera.get(Control.EXPOSURE_ABSOLUTE) * _EXPOSURE_UNIT_US}

"""A USB camera, through Video4Linux."""

import cv2

from sunahead.cameras.job import LINGER, CameraError, Deliver, Job, Shot, WaitForRequest
from sunahead.cameras.pixels import jpeg
from sunahead.core.frame_limits import Exposure

# This many frames are read after opening, because the first ones are dark.
_SETTLING_FRAMES = 20
# The driver fills its buffers just after a capture, and then keeps those old frames. A later
# capture reads through twice their number, so that its frame is a new one.
_BUFFERS = 4
_MJPEG = cv2.VideoWriter.fourcc(*"MJPG")
_V4L2_EXPOSURE_MANUAL = 1
_EXPOSURE_UNIT_US = 100  # This is the unit of V4L2_CID_EXPOSURE_ABSOLUTE.
_DAYLIGHT_KELVIN = 5600


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Deliver a frame for each request. `exposure_us` fixes the exposure and white balance.

    The camera is closed soon after each frame, since an open one streams without a pause.
    """
    camera = cv2.VideoCapture(job.address, cv2.CAP_V4L2)
    try:
        if not camera.isOpened():
            raise CameraError(
                f"{job.address} does not open. Check the cable, and that the user is in group "
                "video."
            )
        camera.set(cv2.CAP_PROP_FOURCC, _MJPEG)
        camera.set(cv2.CAP_PROP_BUFFERSIZE, _BUFFERS)
        if job.size:
            camera.set(cv2.CAP_PROP_FRAME_WIDTH, job.size[0])
            camera.set(cv2.CAP_PROP_FRAME_HEIGHT, job.size[1])
        if camera.get(cv2.CAP_PROP_FOURCC) == _MJPEG:
            camera.set(cv2.CAP_PROP_CONVERT_RGB, 0)  # The camera's own JPEG is passed on.
        frames, exposure_us, exposure_used = _SETTLING_FRAMES, None, None
        while wanted := wait(LINGER):
            if wanted.exposure_us and wanted.exposure_us != exposure_us:
                frames, exposure_us = _SETTLING_FRAMES, wanted.exposure_us
                exposure_used = _fix_exposure(camera, exposure_us)
            deliver(Shot(_last_of(camera, frames, job), exposure=exposure_used))
            frames = 2 * _BUFFERS
    finally:
        camera.release()


def _last_of(camera: cv2.VideoCapture, frames: int, job: Job) -> bytes:
    """Read so many frames, and return the last as a JPEG."""
    grabbed = all(camera.grab() for _ in range(frames))
    found, image = camera.retrieve()
    if not (grabbed and found):
        raise CameraError(f"{job.address} gives no frames. Check the cable and the power.")
    if image.ndim == 3:
        return jpeg(image)
    if (data := image.tobytes().rstrip(b"\0")).endswith(b"\xff\xd9"):
        return data
    bgr = cv2.imdecode(image, cv2.IMREAD_COLOR)  # Some cameras leave out a JPEG's end marker.
    return data if bgr is None else jpeg(bgr)


def _fix_exposure(camera: cv2.VideoCapture, exposure_us: int) -> Exposure:
    """Turn off automatic exposure and white balance, and return the exposure that was set."""
    camera.set(cv2.CAP_PROP_AUTO_WB, 0)
    camera.set(cv2.CAP_PROP_WB_TEMPERATURE, _DAYLIGHT_KELVIN)
    camera.set(cv2.CAP_PROP_AUTO_EXPOSURE, _V4L2_EXPOSURE_MANUAL)
    if not camera.set(cv2.CAP_PROP_EXPOSURE, max(1, round(exposure_us / _EXPOSURE_UNIT_US))):
        raise CameraError("the camera refuses this exposure. Change or remove exposure_us.")
    return {"exposure_us": camera.get(cv2.CAP_PROP_EXPOSURE) * _EXPOSURE_UNIT_US}

"""Checking a driver's pixels, and converting raw ones."""

import cv2
import numpy as np

from sunahead.cameras.job import CameraError, RawLayout
from sunahead.core.arrays import Array
from sunahead.core.frame_limits import MAX_PIXELS
from sunahead.imaging.jpeg import encode_jpeg


def require_size(width: float, height: float) -> None:
    """Refuse a frame of more than `MAX_PIXELS`."""
    if width * height > MAX_PIXELS:
        raise CameraError(
            f"the frame is {width:.0f}x{height:.0f}, and the limit is {MAX_PIXELS:,} pixels. "
            "Lower the camera's resolution."
        )


def jpeg(bgr: Array) -> bytes:
    """Encode uint8 pixels of shape (height, width, 3), in OpenCV's order B, G, R, as a JPEG."""
    require_size(bgr.shape[1], bgr.shape[0])
    return encode_jpeg(bgr)


def raw_bgr(data: Array, layout: RawLayout) -> Array:
    """View the bytes of an RGB888 frame as (height, width, 3). Their order is B, G, R."""
    width, height = layout.size
    rows = data[: height * layout.stride].reshape(height, layout.stride)
    return rows[:, : 3 * width].reshape(height, width, 3)


def raw_rgb(data: bytes, layout: RawLayout) -> Array:
    """Convert a raw frame to uint8 RGB, as (height, width, 3).

    The planes of YUV420 are Y, and then U and V at half its size and stride. They have JPEG's full
    range, which libcamera calls sYCC and OpenCV calls YCrCb.
    """
    if layout.format == "RGB888":
        return cv2.cvtColor(raw_bgr(np.frombuffer(data, np.uint8), layout), cv2.COLOR_BGR2RGB)
    (width, height), stride = layout.size, layout.stride
    planes = np.frombuffer(data, np.uint8, height * stride * 3 // 2)
    luma = planes[: height * stride].reshape(height, stride)[:, :width]
    chroma = planes[height * stride :].reshape(2, height // 2, stride // 2)[..., : width // 2]
    blue, red = (cv2.resize(plane, layout.size) for plane in chroma)
    return cv2.cvtColor(cv2.merge([luma, red, blue]), cv2.COLOR_YCrCb2RGB)

"""Decoding frames and masks. An image's size is checked before any pixel is decoded."""

import struct
from pathlib import Path

import cv2
import numpy as np

from sunahead.config.site import Camera
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import read_bytes
from sunahead.core.frame import Frame
from sunahead.core.frame_limits import MAX_BYTES, MAX_PIXELS, MIN_SIDE
from sunahead.imaging.jpeg import encode_jpeg

_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
# These start-of-frame markers begin the segment that holds a JPEG's size.
_JPEG_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MAX_JPEG_SEGMENTS = 1000  # This is far more than a camera writes, and bounds the search.
_REDUCTION_FLAGS = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
    1: cv2.IMREAD_COLOR,
}


def decode_frame(data: bytes, enough: int = MAX_PIXELS) -> Array:
    """Decode a JPEG or PNG to uint8 RGB, as (height, width, 3).

    A large image is shrunk as it is decoded, but its longer side keeps at least `enough` pixels.
    EXIF rotation is ignored, because a camera's geometry refers to its sensor.
    """
    max_factor = max(image_size(data)) / enough
    return decode_reduced(data, next((factor for factor in (4, 2) if factor <= max_factor), 1))


def decode_reduced(data: bytes, factor: int) -> Array:
    """Decode to uint8 RGB with each side divided by `factor`, which is 1, 2, 4 or 8."""
    bgr = _decode(data, _REDUCTION_FLAGS[factor] | cv2.IMREAD_IGNORE_ORIENTATION)
    return cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB, dst=bgr)


def read_frame(path: Path) -> Array:
    """Read a JPEG or PNG file as uint8 RGB, at its full size."""
    data = read_bytes(path, MAX_BYTES)
    try:
        return decode_frame(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_mask(camera: Camera, site_file: Path) -> Array | None:
    """Read the camera's obstacle mask, if it has one, as 255 for sky and 0 for the rest.

    Its path is relative to the site file.
    """
    if not camera.mask:
        return None
    path = site_file.parent / camera.mask
    where = f"{site_file}: [camera] mask"
    try:
        image_size(data := read_bytes(path, MAX_BYTES))
        grey = _decode(data, cv2.IMREAD_GRAYSCALE)
    except (InputError, ValueError) as error:
        raise InputError(f"{where} {camera.mask!r}: {error}") from None
    if not grey.any():
        raise InputError(f"{where} {camera.mask!r} is all black. Paint the sky white.")
    return cv2.threshold(grey, int(grey.max()) // 2, 255, cv2.THRESH_BINARY)[1]


def image_size(data: bytes) -> tuple[int, int]:
    """Read the width and height of a JPEG or PNG, and refuse one cut short or past the limits."""
    width, height = _png_size(data) if is_png(data) else _jpeg_size(data)
    if width * height > MAX_PIXELS or min(width, height) < MIN_SIDE:
        raise InputError(
            f"the image is {width}x{height}. It must be at least {MIN_SIDE} pixels a side "
            f"and at most {MAX_PIXELS:,} pixels."
        )
    return width, height


def is_png(data: bytes) -> bool:
    """Return whether the data begins with the PNG signature."""
    return data.startswith(_PNG_SIGNATURE)


def encode_png(image: Array) -> bytes:
    """Encode a mask, or a frame in OpenCV's BGR order, as a PNG."""
    return cv2.imencode(".png", image)[1].tobytes()


def frame_jpeg(frame: Frame) -> bytes:
    """Return a frame's own file, which may be a PNG, or else encode its pixels as a JPEG now.

    The image always has `frame.size`, so that the camera's geometry applies to it.
    """
    return frame.encoded or encode_jpeg(cv2.cvtColor(full_size_rgb(frame), cv2.COLOR_RGB2BGR))


def full_size_rgb(frame: Frame) -> Array:
    """Return a frame's pixels at `frame.size`: decoded again, or enlarged if it has no file."""
    if frame.rgb.shape[1::-1] == frame.size:
        return frame.rgb
    return decode_frame(frame.encoded) if frame.encoded else cv2.resize(frame.rgb, frame.size)


def _decode(data: bytes, flags: int) -> Array:
    """Decode with OpenCV. The data must already have passed `image_size`."""
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("the image is damaged.")
    return image


def _png_size(data: bytes) -> tuple[int, int]:
    """Read the width and height from a PNG's header."""
    if len(data) < 24 or b"IEND" not in data:
        raise InputError("the PNG is cut short.")
    width, height = struct.unpack_from(">II", data, 16)
    return width, height


def _jpeg_size(data: bytes) -> tuple[int, int]:
    """Walk through a JPEG's segments to the one that holds its width and height."""
    if not data.startswith(b"\xff\xd8"):
        raise InputError("this is not a JPEG or PNG image.")
    offset = 2
    for _ in range(_MAX_JPEG_SEGMENTS):
        offset = data.find(b"\xff", offset)
        if offset < 0 or offset + 9 > len(data):
            break
        marker, length, height, width = struct.unpack_from(">xBHxHH", data, offset)
        if marker in _JPEG_FRAME_MARKERS:
            # A decoder would fill the missing rows with grey, which reads as cloud.
            if data.rfind(b"\xff\xd9") < max(offset, data.find(b"\xff\xda", offset)):
                break
            return width, height
        offset += 1 if marker == 0xFF else 2 + length
    raise InputError("the JPEG is cut short.")

"""Decoding a frame at the smallest size that serves a forecast, which saves most of its time."""

from sunahead.config.site import Camera
from sunahead.core.frame import Frame
from sunahead.core.frame_limits import Exposure
from sunahead.imaging.decoding import decode_reduced, image_size, is_png
from sunahead.imaging.exposure import stored_exposure
from sunahead.imaging.lens import Lens
from sunahead.imaging.view import WORKING_FOCAL_LENGTH

# A frame whose shorter side has at most this many pixels decodes quickly anyway.
_MAX_UNREDUCED_SIDE = 512
_MIN_REDUCED_SIDE = 192  # The shorter side keeps this many pixels, so the sun can be found.
# The focal length may fall this far under the working one. A fisheye that fills 1536 pixels then
# comes to its working size in the decoder, and needs no costly averaging afterwards.
_MIN_FOCAL_LENGTH = 0.9 * WORKING_FOCAL_LENGTH


def reduction(camera: Camera, size: tuple[int, int]) -> int:
    """Choose by what factor, 1, 2, 4 or 8, to shrink frames of this (width, height).

    The factor divides both sides exactly, so that no pixel shifts.
    """
    lens = Lens.of(camera, size)
    focal_length = lens.focal_length * min(size[0] / lens.size[0], size[1] / lens.size[1])
    max_factor = min(focal_length / _MIN_FOCAL_LENGTH, min(size) / _MIN_REDUCED_SIDE)
    factors = (n for n in (8, 4, 2) if n <= max_factor and not (size[0] % n or size[1] % n))
    return next(factors, 1) if min(size) > _MAX_UNREDUCED_SIDE else 1


def frame_from(
    time: float, data: bytes, camera: Camera | None, exposure: Exposure | None = None
) -> Frame:
    """Decode a frame, reduced as far as `camera` allows, or at full size if that is None.

    A PNG is never reduced, because only the JPEG decoder averages the pixels that it merges.
    """
    size = image_size(data)
    factor = reduction(camera, size) if camera and not is_png(data) else 1
    return Frame(
        time, decode_reduced(data, factor), data, exposure or stored_exposure(data), factor
    )

"""Undoing a change of the camera's exposure, which would otherwise look like a change of sky."""

import math

import cv2
import msgspec
import numpy as np

from sunahead.core.arrays import Array
from sunahead.core.frame_limits import Exposure

_GAMMA = 2.2  # Grey levels are taken to be light to the power of 1 / _GAMMA, which is near sRGB.
# Past this factor in either direction, too much of one frame is clipped or lost in noise to match.
_MAX_RATIO = 16.0
# Past this factor, the old exposure is not worth keeping to: it clips the sky or leaves it dark.
_MAX_BRIDGED_RATIO = 2.5


def match_exposure(rgb: Array, exposure: Exposure | None, reference: Exposure | None) -> Array:
    """Scale a uint8 frame, taken with `exposure`, to how it would look with `reference`.

    White stays white, because how much light it stands for is unknown. The frame comes back as it
    is if either exposure is unknown, or if they differ more than 16-fold.
    """
    ratio = light_gathered(reference) / light_gathered(exposure)
    if ratio == 1 or not 1 / _MAX_RATIO <= ratio <= _MAX_RATIO:
        return rgb
    table = np.minimum(np.arange(256) * ratio ** (1 / _GAMMA), 255).round().astype(np.uint8)
    table[255] = 255
    return cv2.LUT(rgb, table)


def is_new_exposure(exposure: Exposure | None, reference: Exposure | None) -> bool:
    """Return whether a frame's exposure is so far from `reference` that a sequence must restart."""
    ratio = light_gathered(reference) / light_gathered(exposure)
    return ratio > _MAX_BRIDGED_RATIO or ratio < 1 / _MAX_BRIDGED_RATIO


def stored_exposure(jpeg: bytes) -> Exposure | None:
    """Read the exposure that the recorder put in a comment after the JFIF header, if it did."""
    start = 4 + int.from_bytes(jpeg[4:6])
    if not jpeg.startswith(b"\xff\xd8\xff\xe0") or jpeg[start : start + 2] != b"\xff\xfe":
        return None
    end = start + 2 + int.from_bytes(jpeg[start + 2 : start + 4])
    try:
        return msgspec.json.decode(jpeg[start + 4 : end], type=Exposure)
    except (msgspec.DecodeError, UnicodeDecodeError):  # It is some other program's comment.
        return None


def light_gathered(exposure: Exposure | None) -> float:
    """Return the exposure time in microseconds times the gain, or NaN if that is unknown."""
    time, gain = (exposure or {}).get("exposure_us", 0.0), (exposure or {}).get("gain", 1.0)
    if isinstance(time, list) or isinstance(gain, list) or not time * gain > 0:
        return math.nan
    return time * gain


def light_factor(level: float, wanted: float) -> float:
    """Return by what factor the light must change to turn one grey level into another."""
    return float((wanted / max(level, 1.0)) ** _GAMMA)

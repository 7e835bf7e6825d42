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
# A change within this factor is always matched, since a new sequence costs minutes of warming up.
_SMALL_RATIO = 2.5
# The grey levels between which a frame's 90th percentile, its bright sky, is not dark or clipped.
_USABLE_LEVELS = (60, 255)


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


def is_worth_matching(rgb: Array, exposure: Exposure | None, reference: Exposure | None) -> bool:
    """Return False if `reference` is a far different exposure that would clip or darken the sky.

    The frame must then begin a new sequence, as when the daemon corrects a useless exposure.
    """
    ratio = light_gathered(reference) / light_gathered(exposure)
    if math.isnan(ratio) or 1 / _SMALL_RATIO <= ratio <= _SMALL_RATIO:
        return True
    level = np.percentile(rgb[::4, ::4, 1], 90) * ratio ** (1 / _GAMMA)
    darkest, brightest = _USABLE_LEVELS
    return bool(1 / _MAX_RATIO <= ratio <= _MAX_RATIO and darkest <= level <= brightest)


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

"""The input channels that a model can name. nRBR and saturation follow Pérez Romero (2023)."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats

Channel = Literal["red", "green", "blue", "sunmask", "nrbr", "saturation"]

_EPSILON = 1 / 255  # One grey level is added to divisors, so that black gives 0.


def nrbr(red: Floats, blue: Floats, white: float = 1.0) -> Floats:
    """Compute the normalised red-blue ratio, (R - B) / (R + B + ε), of colours up to `white`.

    It is near 0 for cloud, and negative for blue sky.
    """
    return (red - blue) / (red + blue + white * _EPSILON)


def saturation(red: Floats, green: Floats, blue: Floats) -> Floats:
    """Compute the saturation of the HSV colour model, from 0 for grey to 1 for a pure colour."""
    high = np.maximum(np.maximum(red, green), blue)
    low = np.minimum(np.minimum(red, green), blue)
    return np.asarray((high - low) / np.maximum(high, _EPSILON))


class _ViewPlanes(NamedTuple):
    """The four planes of a sky view, each from 0 to 1."""

    red: Floats
    green: Floats
    blue: Floats
    sunmask: Floats


_CHANNELS: dict[Channel, Callable[[_ViewPlanes], Floats]] = {
    "red": lambda view: view.red,
    "green": lambda view: view.green,
    "blue": lambda view: view.blue,
    "sunmask": lambda view: view.sunmask,
    "nrbr": lambda view: nrbr(view.red, view.blue),
    "saturation": lambda view: saturation(view.red, view.green, view.blue),
}


def channels(pixels: Array, names: Sequence[Channel]) -> Floats:
    """Compute the named channels from a sky view's uint8 (height, width, 4) pixels.

    The result is float32 (height, width, channel). Colours run from 0 to 1.
    """
    planes = np.array(cv2.split(pixels), np.float32)
    planes *= 1 / 255
    view = _ViewPlanes(*planes)
    merged = cv2.merge([_CHANNELS[name](view) for name in names])
    return np.asarray(merged, np.float32).reshape(*pixels.shape[:2], len(names))

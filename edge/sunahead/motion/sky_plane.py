"""A frame in the flat plane of the clouds, around the zenith. Rows run north, and columns east.

In this plane a layer's wind moves all of its cloud by one vector, while dirt and obstacles stand
still. It is coarser than the sky view, and reaches far enough to hold fast low cloud for a minute.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.imaging.view import SkyGrid, Viewer
from sunahead.solar.sun import Sun

SIDE = 64  # Pixels.
HALF_WIDTH = 2.4  # Cloud heights, which is 67° from the zenith. Lower sky is too foreshortened.
PIXEL = 2 * HALF_WIDTH / SIDE  # Cloud heights.

_DARK = 4.0  # Grey levels that are added before a ratio, so that noise in the dark stays small.


@dataclass(frozen=True)
class SkyPlane:
    """The red and blue grey levels of one frame, and 1 where it shows sky. All are float32."""

    time: float
    red: Floats
    blue: Floats
    sky: Floats

    @property
    def nrbr(self) -> Floats:
        """The normalised red-blue ratio, which is higher in cloud."""
        return np.asarray((self.red - self.blue) / (self.red + self.blue + 2 * _DARK) * self.sky)

    @property
    def texture(self) -> Floats:
        """A mix of colour and brightness that shows cloud on blue sky, and structure in overcast.

        It is a logarithm, so a change of exposure or tint only adds a constant.
        """
        return np.asarray(np.log((self.red + _DARK) / np.sqrt(self.blue + _DARK)) * self.sky)


def sky_plane(viewer: Viewer, time: float, rgb: Array, sun: Sun) -> SkyPlane:
    """Remap a uint8 RGB frame. It is sampled at twice the size and averaged, against aliasing."""
    pixels, _ = viewer.sample(rgb, sun, _grid())
    coarse = cv2.resize(pixels.astype(np.float32), (SIDE, SIDE), interpolation=cv2.INTER_AREA)
    red, _, blue, seen = cv2.split(coarse)
    # One hidden sample among the four takes `seen` under 192.
    return SkyPlane(time, np.asarray(red), np.asarray(blue), (seen > 240).astype(np.float32))


@cache
def _grid() -> SkyGrid:
    """Return the directions of a grid at twice the plane's size."""
    axis = (np.arange(2 * SIDE, dtype=np.float32) + 0.5) * PIXEL / 2 - HALF_WIDTH
    return SkyGrid.of(*np.meshgrid(axis, axis))

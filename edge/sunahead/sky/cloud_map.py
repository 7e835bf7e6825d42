"""Which pixels of a sky view are cloud.

No fixed threshold on nRBR serves: glare and haze whiten clear sky near the sun and the horizon,
and each camera has its own colour balance. So a small network judges each pixel's nRBR and
saturation beside its angle to the sun and the bluest and whitest sky around it.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from sunahead.arrays import Array, Floats
from sunahead.heads import shipped, sigmoid
from sunahead.sky.channels import nrbr, saturation
from sunahead.sky.sun import Sun
from sunahead.sky.view import directions, pixel_areas

_AROUND = np.ones((21, 21), np.uint8)
_NEAR = np.ones((5, 5), np.uint8)
_FEWEST_PIXELS = 500


@dataclass(frozen=True)
class CloudMap:
    """Planes of a sun-layout view. All are 0 where `sky` is false."""

    sky: Array
    cloud: Floats  # probability
    brightness: Floats  # 0 to 1
    nrbr: Floats
    cover: float  # the cloudy share of the visible sky's solid angle


def shows_sky(pixels: Array) -> bool:
    """Whether a view has enough pixels that are neither black nor white."""
    grey = cv2.cvtColor(pixels, cv2.COLOR_RGBA2GRAY)
    return cv2.countNonZero(cv2.inRange(grey, np.array(8), np.array(250))) >= _FEWEST_PIXELS


def pixel_features(pixels: Array, sun: Sun) -> tuple[Array, Floats]:
    """Which pixels show sky, and their (feature, height, width) values."""
    red, green, blue = (np.float32(1 / 255) * plane for plane in cv2.split(pixels)[:3])
    brightness, ratio = (red + green + blue) / 3, nrbr(red, blue)
    sky = brightness > 0
    zenith, _, from_sun = directions("sun", sun)
    chord = np.sqrt(np.maximum(2 - 2 * from_sun, 0))
    few = sky[::3, ::3]
    ratios, levels = np.sort(ratio[::3, ::3][few]), np.sort(brightness[::3, ::3][few])
    bluest, middle, whitest = ratios[[len(ratios) // 25, len(ratios) // 2, -len(ratios) // 25]]
    typical = levels[len(levels) // 2]
    high, low = np.where(sky, ratio, np.float32(1)), np.where(sky, ratio, np.float32(-1))
    planes = [
        brightness,
        ratio,
        zenith / 90,
        saturation(red, green, blue),
        chord,
        np.exp(-4 * chord),
        ratio - cv2.erode(high, _AROUND),
        cv2.dilate(low, _AROUND) - ratio,
        cv2.dilate(low, _NEAR) - cv2.erode(high, _NEAR),
        brightness - cv2.erode(np.where(sky, brightness, np.float32(1)), _AROUND),
        ratio - bluest,
        ratio - middle,
        ratio - whitest,
        brightness - typical,
    ]
    return sky, np.stack(planes, dtype=np.float32)


def cloud_map(pixels: Array, sun: Sun) -> CloudMap:
    """The map of a sun-layout view that `shows_sky`."""
    sky, features = pixel_features(pixels, sun)
    logits = shipped("cloud_map")(features.reshape(len(features), -1).T)
    cloud = sigmoid(logits).reshape(sky.shape) * sky
    return CloudMap(sky, cloud, features[0], features[1], cover(cloud, sky, 90 * features[2]))


def cover(cloud: Array, sky: Array, zenith: Floats) -> float:
    """The cloudy share of the sky's solid angle, from planes of a sun-layout view."""
    # A patch of the flat plane covers a solid angle in proportion to the cube of cos(zenith).
    angle = pixel_areas() * np.cos(np.radians(zenith)) ** 3 * sky
    return float((cloud * angle).sum() / angle.sum())

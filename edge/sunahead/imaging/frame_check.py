"""Whether a frame is fit to forecast from: not frozen, dark, blown out, blurred or grey."""

import zlib
from collections import deque
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from sunahead.config.site import Camera
from sunahead.core.arrays import Array, quantile
from sunahead.imaging.lens import Lens

FrameDefect = Literal[
    "frame_frozen", "frame_dark", "frame_blown_out", "frame_blurred", "frame_greyscale"
]

# Frames are shrunk to this focal length in pixels, about 1.2° a pixel, so that the thresholds below
# mean the same for every camera. Statistics are taken at every second row and column of that.
_FOCAL_LENGTH = 48.0
_MAX_SKY_ZENITH = 80.0  # Degrees. Exposure is judged above this, clear of most skylines.
# The skyline may lie this far outside the horizon of the stated geometry.
_HORIZON_MARGIN = np.ones((13, 13), np.uint8)
_REMEMBERED_FRAMES = 10  # A stuck driver may cycle through several old buffers.
_MIN_BRIGHTNESS = 16  # A sky whose 95th percentile is under this grey level shows little but noise.
_CLIPPED_LEVEL = 250  # This is just under 255, since JPEG compression blurs clipped values.
_MAX_CLIPPED_SHARE = 0.75  # Glare alone can clip much of a usable frame, so this is high.
# Sharpness is measured against a blur of 3.6°, or 3 pixels of the shrunken frame. Halving that
# frame does part of it, and this is the rest, in the halved frame's pixels.
_HALVED_BLUR_SIGMA = 1.32
# A frame that is already blurred loses little to more blur, and scores near 1.
_MIN_SHARPNESS = 1.5
_MIN_CONTRAST = 0.02  # A plainer frame, as in fog, has no edges by which to judge its sharpness.
_MAX_GREY_CHROMA = 1  # Grey levels. Rounding in a codec can part a grey pixel's colours this far.
# Compression can strip all colour from an overcast whose brightest part is under this grey level.
_MIN_LEVEL_FOR_COLOUR = 120
# Video compression leaves traces of colour up to the first of these. They count as none in a frame
# that reaches the second grey level, where the greyest real overcast at hand has a chroma of 8.
_MAX_TRACE_CHROMA, _MIN_LEVEL_FOR_TRACES = 3, 200


@dataclass(frozen=True)
class ExposureStats:
    """A frame's exposure and sharpness. Edges are measured at the 99.5th percentile of slope."""

    bright: float  # The 95th percentile of the sky's grey levels.
    white: float  # The share of the sky that is clipped.
    sharpness: float  # The edges' slope, divided by their slope after a blur of 3.6°.
    contrast: float  # The edges' slope after that blur, divided by `bright`.


class FrameCheck:
    """Checks one camera's frames, which must be given in time order."""

    def __init__(self, camera: Camera, mask: Array | None) -> None:
        self._camera, self._mask = camera, mask
        self._regions: tuple[tuple[int, ...], Array, Array] | None = None
        self._checksums: deque[int] = deque(maxlen=_REMEMBERED_FRAMES)
        self._greyscale = False

    def fault(self, rgb: Array) -> FrameDefect | None:
        """Return the flag for what is wrong with a uint8 RGB frame, or None if it is usable."""
        stats = self.measure(rgb)
        if stats.bright < _MIN_BRIGHTNESS:
            return "frame_dark"
        if stats.white > _MAX_CLIPPED_SHARE:
            return "frame_blown_out"
        if self._is_repeat(rgb):
            return "frame_frozen"
        if self.is_greyscale(rgb):
            return "frame_greyscale"
        blurred = stats.sharpness < _MIN_SHARPNESS and stats.contrast > _MIN_CONTRAST
        return "frame_blurred" if blurred else None

    def measure(self, rgb: Array) -> ExposureStats:
        """Measure a frame's exposure and sharpness.

        Sharpness includes the skyline, which is sharp even under a plain sky unless dew blurs it.
        """
        sky, dome = self._regions_of(rgb)
        grey, size = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), (2 * sky.shape[1], 2 * sky.shape[0])
        # Interpolation is faster, and for a slight shrinking it blurs about as much as averaging.
        method = cv2.INTER_LINEAR if grey.shape[1] < 1.5 * size[0] else cv2.INTER_AREA
        small = cv2.resize(grey, size, interpolation=method).astype(np.float32)
        levels = small[::2, ::2][sky]
        bright = quantile(levels, 0.95)
        blurred = cv2.GaussianBlur(cv2.pyrDown(small), (9, 9), _HALVED_BLUR_SIGMA)
        fine = _edge_slope(small[1:-1, 1:-1], dome, 2)
        coarse = _edge_slope(blurred, dome, 1) / 2
        white = np.count_nonzero(levels >= _CLIPPED_LEVEL) / len(levels)
        return ExposureStats(bright, white, fine / max(coarse, 1e-3), coarse / max(bright, 1))

    def is_greyscale(self, rgb: Array) -> bool:
        """Return whether the camera gives no colour, because it is monochrome or in a night mode.

        An overcast on a colour camera is not quite neutral all over the dome and the skyline,
        unless it is dark. So a dark frame without colour gets the same answer as the frame before
        it. A coloured caption may cover 2 % of that region.
        """
        dome = self._regions_of(rgb)[1]
        samples = cv2.resize(rgb, dome.shape[::-1], interpolation=cv2.INTER_NEAREST)
        red, green, blue = cv2.split(samples)
        chroma = np.maximum(cv2.absdiff(red, green), cv2.absdiff(blue, green)) * dome
        caption = 0.02 * np.count_nonzero(dome)
        if np.count_nonzero(chroma > _MAX_TRACE_CHROMA) > caption:
            self._greyscale = False
        elif np.count_nonzero(chroma > _MAX_GREY_CHROMA) > caption:
            self._greyscale = quantile(green[dome], 0.999) >= _MIN_LEVEL_FOR_TRACES
        elif quantile(green[dome], 0.999) >= _MIN_LEVEL_FOR_COLOUR:
            self._greyscale = True
        return self._greyscale

    def _is_repeat(self, rgb: Array) -> bool:
        """Return whether the frame equals a recent one, which sensor noise rules out if it is live.

        The margins are left out, because a camera may draw a running clock there.
        """
        height, width = rgb.shape[:2]
        step = max(1, min(height, width) // 256)
        middle = rgb[height // 5 : -height // 5 : step, width // 5 : -width // 5]
        checksum = zlib.crc32(middle.tobytes())
        if checksum in self._checksums:
            return True
        self._checksums.append(checksum)
        return False

    def _regions_of(self, rgb: Array) -> tuple[Array, Array]:
        """Return masks of the open sky and of all that the dome shows, in the halved frame."""
        if self._regions is None or self._regions[0] != rgb.shape:
            lens = Lens.of(self._camera, (rgb.shape[1], rgb.shape[0]))
            width, height = (
                max(8, min(frame_side, round(side * _FOCAL_LENGTH / lens.focal_length))) // 2
                for frame_side, side in zip(rgb.shape[1::-1], lens.size, strict=True)
            )
            x = (np.arange(width) + 0.25) * lens.size[0] / width - 0.5
            y = (np.arange(height) + 0.25) * lens.size[1] / height - 0.5
            zenith = lens.to_direction(*np.meshgrid(x, y))[0]
            sky, dome = (
                zenith < _MAX_SKY_ZENITH,
                cv2.dilate((zenith < 89).astype(np.uint8), _HORIZON_MARGIN) > 0,
            )
            if self._mask is not None:
                sky &= cv2.resize(self._mask, (width, height), interpolation=cv2.INTER_AREA) > 240
            self._regions = rgb.shape, sky | ~sky.any(), dome | ~dome[1:-1, 1:-1].any()
        return self._regions[1:]


def _edge_slope(plane: Array, dome: Array, step: int) -> float:
    """Return the 99.5th percentile of slope, in grey levels a pixel, inside the dome's border.

    `dome` has a place for every `step`th row and column of `plane`.
    """
    across = plane[1:-1:step, 2::step] - plane[1:-1:step, :-2:step]
    down = plane[2::step, 1:-1:step] - plane[:-2:step, 1:-1:step]
    return quantile(cv2.magnitude(across, down)[dome[1:-1, 1:-1]], 0.995) / 2

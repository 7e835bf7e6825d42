"""The sky view: any camera's frame, remapped to one geometry that a model can learn.

North is up and east is left, as the sky looks from below. There are two layouts:

- `zenith`: an equidistant fisheye with the zenith in the middle.
- `sun`: the flat plane of the clouds with the sun in the middle, magnified there. A given wind
  then carries cloud toward the sun in the same way at any time of day.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import cv2
import numpy as np

from sunahead.config.site import Camera
from sunahead.core.arrays import Array, Floats
from sunahead.imaging.lens import Lens
from sunahead.solar.sun import Sun

Layout = Literal["zenith", "sun"]

VIEW_SIZE = 128  # A view is this many pixels square, which is the size that the network reads.
MAX_ZENITH = 85.0  # Degrees. Lower sky is mostly haze and obstacles.
SUNMASK_RADIUS = 5.0  # Degrees. This is the disc that marks the sun in a view's fourth plane.

# Frames are first averaged down to this focal length, about 0.9° a pixel, against aliasing.
WORKING_FOCAL_LENGTH = 64.0
# In the sun layout, the distance from the sun is _SUN_SCALE * sinh(_SUN_RATE * r), where r is 0 in
# the middle of the view and 1 at its edge. That gives fine pixels to the cloud of the next minutes,
# and still reaches 6 units out for the cloud of the last leads.
_SUN_SCALE = 0.4
_SUN_RATE = 3.4
_DEGREES = 180 / math.pi  # Multiplying by this is several times faster than np.degrees.
# Degrees. The layout follows the sun no lower, since the plane runs to infinity at the horizon.
_MAX_CENTRE_ZENITH = 80.0


@dataclass(frozen=True)
class SkyView:
    """A remapped frame, whose `pixels` are uint8 (height, width, 4): red, green, blue and sunmask.

    The three colours are 0 wherever the boolean plane `sky` is false.
    """

    pixels: Array
    sky: Array


@dataclass(frozen=True, eq=False)
class SkyGrid:
    """The directions of a grid of places in the flat plane of the clouds, as float32 planes."""

    zenith: Floats  # Degrees.
    cos_zenith: Floats
    east: Floats  # The sine of the azimuth.
    north: Floats  # Its cosine.

    @classmethod
    def of(cls, east: Floats, north: Floats) -> "SkyGrid":
        """Make the grid of places that lie so many cloud heights from the zenith."""
        distance, one = cv2.magnitude(east, north) + 1e-12, np.ones_like(east)
        # OpenCV's arctangent is 20 times faster than NumPy's, and errs by a hundredth of a degree.
        zenith = np.asarray(cv2.phase(one, distance, angleInDegrees=True), np.float32)
        return cls(zenith, one / cv2.magnitude(one, distance), east / distance, north / distance)


class _Working(NamedTuple):
    """What a viewer needs for frames of one size."""

    lens: Lens
    size: tuple[int, int]  # The width and height that they are shrunk to.
    mask: Array | None  # White RGBA pixels of that size, whose fourth plane is the obstacle mask.


class Viewer:
    """Remaps one camera's frames. `mask` is uint8 of any size, and black where there is no sky."""

    def __init__(self, camera: Camera, mask: Array | None = None) -> None:
        self._camera = camera
        self._mask = mask
        self._working: dict[tuple[int, ...], _Working] = {}

    def shrink(self, rgb: Array) -> Array:
        """Average a uint8 RGB frame down to the working focal length, unless it is smaller.

        If the camera's size is stated, the result can stand for the frame in the other methods.
        """
        size = self._working_for(rgb).size
        if size == rgb.shape[1::-1]:
            return rgb
        return cv2.resize(rgb, size, interpolation=cv2.INTER_AREA)

    def view(self, rgb: Array, sun: Sun, layout: Layout) -> SkyView:
        """Remap a uint8 RGB frame to a sky view in the given layout."""
        grid, cos_sun_angle = view_grid(layout, sun)
        pixels, sky = self.sample(rgb, sun, grid)
        in_disc = cos_sun_angle > math.cos(math.radians(SUNMASK_RADIUS))
        cv2.insertChannel(in_disc.view(np.uint8) * 255, pixels, 3)
        return SkyView(pixels, sky)

    def sample(self, rgb: Array, sun: Sun, grid: SkyGrid) -> tuple[Array, Array]:
        """Sample a frame's colours in a grid of directions.

        Returns uint8 (row, column, 4) pixels, and a boolean plane of where they show sky. There
        they are red, green, blue and a level above 240, and elsewhere they are 0.
        """
        lens, size, mask = self._working_for(rgb)
        x, y, high_enough = _remap_table(lens, size, grid)
        # The mask rides along as a fourth plane, since OpenCV remaps four faster than three.
        masked = cv2.cvtColor(self.shrink(rgb), cv2.COLOR_RGB2RGBA)
        if mask is not None:
            cv2.bitwise_and(masked, mask, masked)
        pixels = cv2.remap(masked, x, y, cv2.INTER_LINEAR)
        words = pixel_words(pixels)
        sky = (words >= 241 << 24) & high_enough
        if self._camera.shadow_band:
            in_frame = lens.project(
                grid.zenith.clip(0, MAX_ZENITH), grid.east, grid.north, lens.size
            )
            sky &= ~lens.under_band(*in_frame, sun.azimuth, self._camera.shadow_band)
        words *= sky
        return pixels, sky

    def _working_for(self, rgb: Array) -> _Working:
        """Return what is needed for frames of this one's size."""
        if rgb.shape not in self._working:
            lens = Lens.of(self._camera, (rgb.shape[1], rgb.shape[0]))
            shrink = WORKING_FOCAL_LENGTH / lens.focal_length
            width = max(2, min(rgb.shape[1], round(lens.size[0] * shrink)))
            height = max(2, min(rgb.shape[0], round(lens.size[1] * shrink)))
            mask = None
            if self._mask is not None:
                mask = np.full((height, width, 4), 255, np.uint8)
                mask[..., 3] = cv2.resize(self._mask, (width, height), interpolation=cv2.INTER_AREA)
            if len(self._working) > 1:  # A camera needs two: its frames', and their shrunken size.
                self._working.clear()
            self._working[rgb.shape] = _Working(lens, (width, height), mask)
        return self._working[rgb.shape]


def pixel_words(pixels: Array) -> Array:
    """View uint8 (row, column, 4) pixels as one number each. The fourth plane is its top byte."""
    return pixels.view("<u4")[..., 0]


@lru_cache(maxsize=2)  # Cloud motion's fixed grid stays in it, beside the newest view's.
def _remap_table(lens: Lens, size: tuple[int, int], grid: SkyGrid) -> tuple[Floats, Floats, Array]:
    """Return a grid's x and y in a frame of this size, and where it is within `MAX_ZENITH`."""
    x, y = lens.project(grid.zenith.clip(0, MAX_ZENITH), grid.east, grid.north, size)
    return x, y, grid.zenith < MAX_ZENITH


def view_grid(layout: Layout, sun: Sun, step: int = 1) -> tuple[SkyGrid, Floats]:
    """Return the directions of a view's pixels, and the cosine of each one's angle to the sun.

    Only every `step`th row and column is taken.
    """
    east, north = (offsets[::step, ::step] for offsets in plane_offsets(layout))
    if layout == "sun":
        middle_east, middle_north, unit = sun_plane(sun)
        east, north = east * unit + middle_east, north * unit + middle_north
    grid, (sun_east, sun_north, sun_up) = SkyGrid.of(east, north), sun.vector
    return grid, cv2.addWeighted(east, sun_east, north, sun_north, sun_up) * grid.cos_zenith


def directions(layout: Layout, sun: Sun) -> tuple[Floats, Floats, Floats]:
    """Return each view pixel's zenith and azimuth in degrees, and its cosine to the sun."""
    grid, cos_sun_angle = view_grid(layout, sun)
    return grid.zenith, np.arctan2(grid.east, grid.north) * _DEGREES, cos_sun_angle


def sun_plane(sun: Sun) -> tuple[float, float, float]:
    """Return the sun layout's middle, east and north of the zenith, and its unit of length.

    All three are in cloud heights. A low sun's glare covers more of the plane, so the unit grows as
    the sun sinks.
    """
    zenith = math.radians(min(sun.apparent_zenith, _MAX_CENTRE_ZENITH))
    distance, azimuth = math.tan(zenith), math.radians(sun.azimuth)
    return distance * math.sin(azimuth), distance * math.cos(azimuth), math.cos(zenith) ** -0.5


def sun_view_pixel(east: Floats, north: Floats) -> tuple[Floats, Floats]:
    """Convert offsets from the sun, in the unit of `sun_plane`, to float32 x and y in its view."""
    distance = np.maximum(np.hypot(east, north), 1e-6)
    pixels = np.arcsinh(distance / _SUN_SCALE) / distance * (VIEW_SIZE / 2 / _SUN_RATE)
    middle = (VIEW_SIZE - 1) / 2
    return (middle - east * pixels).astype(np.float32), (middle - north * pixels).astype(np.float32)


@cache
def pixel_areas() -> Floats:
    """Return the area of the cloud plane that each pixel of the sun layout covers."""
    (east_dy, east_dx), (north_dy, north_dx) = map(np.gradient, plane_offsets("sun"))
    return np.asarray(np.abs(east_dy * north_dx - east_dx * north_dy))


@cache
def plane_offsets(layout: Layout) -> tuple[Floats, Floats]:
    """Return each view pixel's offset from the middle, east and north, in the cloud plane.

    The unit is the cloud height in the zenith layout, and that of `sun_plane` in the sun layout.
    """
    axis = 1 - (np.arange(VIEW_SIZE) + 0.5) * 2 / VIEW_SIZE
    east, north = np.meshgrid(axis, axis)
    radius = np.hypot(east, north)
    if layout == "sun":
        distance = _SUN_SCALE * np.sinh(_SUN_RATE * radius)
    else:
        distance = np.tan(np.radians(np.minimum(radius * MAX_ZENITH, 89.0)))
    scale = distance / radius
    return (east * scale).astype(np.float32), (north * scale).astype(np.float32)

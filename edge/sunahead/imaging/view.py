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


class Viewer:
    """Remaps one camera's frames. `mask` is uint8 of any size, and black where there is no sky."""

    def __init__(self, camera: Camera, mask: Array | None = None) -> None:
        self._camera = camera
        self._mask = mask
        self._small_mask: Array | None = None

    def shrink(self, rgb: Array) -> Array:
        """Average a uint8 RGB frame down to the working focal length, unless it is smaller.

        If the camera's size is stated, the result can stand for the frame in the other methods.
        """
        lens = Lens.of(self._camera, (rgb.shape[1], rgb.shape[0]))
        shrink = WORKING_FOCAL_LENGTH / lens.focal_length
        width = max(2, min(rgb.shape[1], round(lens.size[0] * shrink)))
        height = max(2, min(rgb.shape[0], round(lens.size[1] * shrink)))
        if (height, width) == rgb.shape[:2]:
            return rgb
        return cv2.resize(rgb, (width, height), interpolation=cv2.INTER_AREA)

    def view(self, rgb: Array, sun: Sun, layout: Layout) -> SkyView:
        """Remap a uint8 RGB frame to a sky view in the given layout."""
        grid, cos_sun_angle = view_grid(layout, sun)
        pixels, sky = self.sample(rgb, sun, grid)
        in_disc = cos_sun_angle > math.cos(math.radians(SUNMASK_RADIUS))
        pixels[..., 3] = in_disc.view(np.uint8) * 255
        return SkyView(pixels, sky)

    def sample(self, rgb: Array, sun: Sun, grid: SkyGrid) -> tuple[Array, Array]:
        """Sample a frame's colours in a grid of directions.

        Returns uint8 (row, column, 4) pixels, and a boolean plane of where they show sky. There
        they are red, green, blue and a level above 240, and elsewhere they are 0.
        """
        lens, small = Lens.of(self._camera, (rgb.shape[1], rgb.shape[0])), self.shrink(rgb)
        height, width = small.shape[:2]
        remap = _remap_table(lens, width, height, grid)
        # The mask rides along as a fourth plane, since OpenCV remaps four faster than three.
        masked = cv2.cvtColor(small, cv2.COLOR_RGB2RGBA) & self._mask_at(width, height)
        pixels = cv2.remap(masked, remap.x, remap.y, cv2.INTER_LINEAR)
        sky = (cv2.extractChannel(pixels, 3) > 240) & remap.high_enough
        if self._camera.shadow_band:
            sky &= ~lens.under_band(*remap.in_frame, sun.azimuth, self._camera.shadow_band)
        return cv2.copyTo(pixels, sky.view(np.uint8)), sky

    def _mask_at(self, width: int, height: int) -> Array:
        """Return white RGBA pixels whose fourth plane is the obstacle mask, at this size."""
        if self._small_mask is None or self._small_mask.shape[:2] != (height, width):
            self._small_mask = np.full((height, width, 4), 255, np.uint8)
            if self._mask is not None:
                small = cv2.resize(self._mask, (width, height), interpolation=cv2.INTER_AREA)
                self._small_mask[..., 3] = small
        return self._small_mask


class _RemapTable(NamedTuple):
    """Where a grid's directions lie in a shrunken frame, and in the lens's own pixels."""

    x: Floats
    y: Floats
    in_frame: tuple[Floats, Floats]
    high_enough: Array  # Whether each lies within `MAX_ZENITH`.


@lru_cache(maxsize=2)  # Cloud motion's fixed grid stays in it, beside the newest view's.
def _remap_table(lens: Lens, width: int, height: int, grid: SkyGrid) -> _RemapTable:
    """Compute the table for a frame that has been shrunk to this width and height."""
    x, y = lens.project(grid.zenith.clip(0, MAX_ZENITH), grid.east, grid.north)
    across, down = width / lens.size[0], height / lens.size[1]
    small_x, small_y = x * across + (across - 1) / 2, y * down + (down - 1) / 2
    return _RemapTable(small_x, small_y, (x, y), grid.zenith < MAX_ZENITH)


@lru_cache(maxsize=1)  # The view and the cloud map of one frame ask for the same.
def view_grid(layout: Layout, sun: Sun) -> tuple[SkyGrid, Floats]:
    """Return the directions of a view's pixels, and the cosine of each one's angle to the sun."""
    east, north = plane_offsets(layout)
    if layout == "sun":
        middle_east, middle_north, unit = sun_plane(sun)
        east, north = east * unit + middle_east, north * unit + middle_north
    grid, (sun_east, sun_north, sun_up) = SkyGrid.of(east, north), sun.vector
    return grid, (east * sun_east + north * sun_north + sun_up) * grid.cos_zenith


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

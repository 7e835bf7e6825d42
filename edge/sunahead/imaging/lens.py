"""Converting between sky directions and pixels of a frame. Pixel centres are whole numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from sunahead.config.site import Camera, Projection
from sunahead.core.arrays import Array, Floats

_RADIANS = math.pi / 180  # Multiplying by this is several times faster than np.radians.


class _RadialMapping(NamedTuple):
    """How a lens maps the zenith angle to the distance from the image's centre."""

    radius: Callable[[Floats], Floats]  # From zenith angle in radians to radius in focal lengths.
    zenith: Callable[[Floats], Floats]  # The inverse, which is NaN where the lens forms no image.
    rim: float  # The zenith angle in degrees at the frame's edge, if no focal length is stated.


# The five projections of Venitourakis (2024).
PROJECTIONS: dict[Projection, _RadialMapping] = {
    "rectilinear": _RadialMapping(np.tan, np.arctan, 60),
    "stereographic": _RadialMapping(
        lambda t: 2 * np.tan(t / 2), lambda r: 2 * np.arctan(r / 2), 90
    ),
    "equidistant": _RadialMapping(lambda t: t, lambda r: r, 90),
    "equisolid": _RadialMapping(lambda t: 2 * np.sin(t / 2), lambda r: 2 * np.arcsin(r / 2), 90),
    "orthographic": _RadialMapping(np.sin, np.arcsin, 90),
}


def focal_length_for(projection: Projection, radius: float, zenith: float) -> float:
    """Return the focal length in pixels that puts `zenith` degrees `radius` pixels off centre."""
    return radius / float(PROJECTIONS[projection].radius(np.asarray(math.radians(zenith))))


@dataclass(frozen=True)
class Lens:
    """A camera's full geometry, in pixels of a frame of `size` (width, height).

    `center` is the zenith's x and y. `north` is in degrees clockwise from the top of the frame.
    East lies anticlockwise from north, as it does when seen from below, unless `mirrored` is true.
    """

    projection: Projection
    size: tuple[int, int]
    center: tuple[float, float]
    focal_length: float
    north: float = 0.0
    mirrored: bool = False

    @classmethod
    def of(cls, camera: Camera, frame_size: tuple[int, int]) -> "Lens":
        """Build a camera's lens. Values that it omits assume a sky circle that fills the frame."""
        width, height = size = camera.size or frame_size
        rim = PROJECTIONS[camera.projection].rim
        return cls(
            camera.projection,
            size,
            camera.center or ((width - 1) / 2, (height - 1) / 2),
            camera.focal_length or focal_length_for(camera.projection, min(size) / 2, rim),
            camera.north,
            camera.mirrored,
        )

    def bearing(self, azimuth: ArrayLike) -> Floats:
        """Convert azimuths in degrees to angles in the frame, in radians clockwise from its top."""
        rotation = np.asarray(azimuth) * (1.0 if self.mirrored else -1.0)
        return np.asarray((self.north + rotation) * _RADIANS)

    def to_pixel(self, zenith: ArrayLike, azimuth: ArrayLike) -> tuple[Floats, Floats]:
        """Return the pixel x and y of directions above the horizon, which are given in degrees."""
        radius = self.focal_length * PROJECTIONS[self.projection].radius(
            np.asarray(zenith) * _RADIANS
        )
        bearing = self.bearing(azimuth)
        return self.center[0] + radius * np.sin(bearing), self.center[1] - radius * np.cos(bearing)

    def project(
        self, zenith: Floats, east: Floats, north: Floats, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """Do as `to_pixel` does, faster, for a frame that has been resized to `size`.

        The arguments are float32 planes. `east` and `north` are the azimuth's sine and cosine.
        """
        radius = PROJECTIONS[self.projection].radius(zenith * _RADIANS)
        east, north = east * radius, north * radius
        sine, cosine = math.sin(self.north * _RADIANS), math.cos(self.north * _RADIANS)
        side = 1.0 if self.mirrored else -1.0

        def along(axis: int, by_east: float, by_north: float) -> Floats:
            scale = size[axis] / self.size[axis]
            focal, middle = scale * self.focal_length, scale * (self.center[axis] + 0.5) - 0.5
            return np.asarray(
                cv2.addWeighted(east, focal * by_east, north, focal * by_north, middle)
            )

        return along(0, side * cosine, sine), along(1, side * sine, -cosine)

    def to_direction(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Return pixels' zenith and azimuth in degrees. The zenith is NaN outside the image."""
        right, up = np.asarray(x) - self.center[0], self.center[1] - np.asarray(y)
        with np.errstate(invalid="ignore", divide="ignore"):
            zenith = PROJECTIONS[self.projection].zenith(np.hypot(right, up) / self.focal_length)
        rotation = np.degrees(np.arctan2(right, up)) - self.north
        return np.degrees(zenith), (rotation if self.mirrored else -rotation) % 360

    def under_band(self, x: Floats, y: Floats, sun_azimuth: float, width: float) -> Array:
        """Mark the pixels under a shadow band, `width` pixels wide, from the centre to the sun."""
        bearing = float(self.bearing(sun_azimuth))
        right, up = x - self.center[0], self.center[1] - y
        along = right * math.sin(bearing) + up * math.cos(bearing)
        across = right * math.cos(bearing) - up * math.sin(bearing)
        return np.asarray((along >= 0) & (np.abs(across) < width / 2))


def degrees_apart(first: Lens, second: Lens) -> float:
    """Return the largest angle between the directions that two lenses give the same pixel.

    The pixels are those of the sky within 70° of the zenith. The result is NaN if the second lens
    forms no image at one of them.
    """
    zenith, azimuth = (grid.ravel() for grid in np.meshgrid([0, 35, 70], np.arange(0, 360, 45)))
    x, y = (
        (pixels + 0.5) * theirs / ours - 0.5
        for pixels, ours, theirs in zip(
            first.to_pixel(zenith, azimuth), first.size, second.size, strict=True
        )
    )
    (a, turn_a), (b, turn_b) = np.radians([(zenith, azimuth), second.to_direction(x, y)])
    cosine = np.cos(a) * np.cos(b) + np.sin(a) * np.sin(b) * np.cos(turn_a - turn_b)
    return math.degrees(np.arccos(np.minimum(cosine, 1)).max())

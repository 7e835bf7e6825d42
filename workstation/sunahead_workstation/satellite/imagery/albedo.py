"""The conversion of a visible scene to albedo (Marchesoni-Acland et al. 2023)."""

import cv2
import numpy as np

from sunahead.config.site import Location
from sunahead.core.arrays import Floats
from sunahead.solar.sun import Sun
from sunahead_workstation.satellite.formats.crop import Crop, RefusedError

# A frame with this share of bad pixels is dropped instead of inpainted, as in the paper.
MOST_BAD = 0.05

# A reflectance outside this range is a fault. It leaves room for noise and for bright cloud.
_PLAUSIBLE = (-0.05, 2.0)
# The divisor's floor, which keeps pixels near the terminator from blowing up.
_LEAST_COSINE = 0.05
# Where the cosine is above this, even the sea reflects enough to show in 8 bits. A reflectance of
# exactly 0 there is a part of the scan that was lost.
_SUNLIT = 0.2
# No ground is this dark by day, so a frame with no brighter pixel is blank.
_DARKEST = 0.005


def cos_zenith(crop: Crop, place: Location, sun: Sun) -> Floats:
    """Return the (row, column) cosine of the solar zenith angle, from the sun at the site."""
    here, latitude = np.radians(place.latitude), np.radians(crop.latitude)
    apart = np.radians(crop.longitude - place.longitude)
    # Each pixel's vertical, in the site's east, north and up.
    east, level = np.cos(latitude) * np.sin(apart), np.cos(latitude) * np.cos(apart)
    north = np.sin(latitude) * np.cos(here) - level * np.sin(here)
    up = np.sin(latitude) * np.sin(here) + level * np.cos(here)
    return np.asarray(np.tensordot(sun.vector, np.stack([east, north, up]), 1), np.float32)


def albedo_of(values: Floats, cosine: Floats | None) -> Floats:
    """Divide a (row, column) reflectance factor by the cosine of the solar zenith angle.

    The result is clipped to between 0 and 1, and is NaN where the value is impossible. Pass None as
    `cosine` if the values are already divided by it.
    """
    valid = np.where((values > _PLAUSIBLE[0]) & (values < _PLAUSIBLE[1]), values, np.nan)
    if cosine is not None:
        valid[(values == 0) & (cosine > _SUNLIT)] = np.nan
        valid = valid / np.maximum(cosine, _LEAST_COSINE)
    return np.asarray(valid.clip(0, 1), np.float32)


def inpainted(plane: Floats) -> Floats:
    """Fill a plane's NaN pixels by Navier-Stokes inpainting, or refuse it if it has too many."""
    bad = ~np.isfinite(plane)
    if bad.mean() >= MOST_BAD:
        raise RefusedError(
            "damaged", f"{bad.mean():.0%} of the pixels around the site are missing or impossible."
        )
    if plane[~bad].max() < _DARKEST:
        raise RefusedError("damaged", "the image is black.")
    if not bad.any():
        return plane
    low, high = float(plane[~bad].min()), float(plane[~bad].max())
    scale = 255 / max(high - low, 1e-6)  # OpenCV's steps are sized for grey levels
    levels = np.where(bad, 0, (plane - low) * scale).astype(np.float32)
    filled = cv2.inpaint(levels, bad.astype(np.uint8), 3, cv2.INPAINT_NS) / scale + low
    return np.asarray(np.where(bad, filled.clip(low, high), plane), np.float32)

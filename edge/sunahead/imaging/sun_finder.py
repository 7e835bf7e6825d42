"""Finding the sun in a frame, with no knowledge of the lens.

Glare brightens toward the sun from every side, so the sun is where the slopes of brightness meet.
That holds where the disc is blown out, behind thin cloud, or under a shadow band.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.imaging.lens import Lens
from sunahead.solar.sun import Sun

# Frames are shrunk to this shorter side for speed. Lengths below are in such pixels.
_WORKING_SIDE = 200
# Glare is used this far beyond the blown-out disc. A wider ring takes in more cloud edges.
_GLARE_WIDTH = 11.0
# The radians by which a gradient may miss the sun, in each round of the fit. They start wide,
# because the first guess is rough.
_TOLERANCES = (0.7, 0.5, 0.4, 0.3, 0.3, 0.3)
_QUICK_TOLERANCES = (0.6, 0.4, 0.3, 0.3)
_SECTORS = 12  # Agreement is averaged over sectors, so one bright edge cannot pass for the sun.
_FAINT_GRADIENT = 1.0  # Grey levels a pixel. Fainter gradients are mostly noise, and count less.
_MIN_SUN_LEVEL = 110  # A patch under this grey level is too dim to be the sun.
# A lower limit finds the sun through more cloud, but also takes more clouds for it.
MIN_AGREEMENT = 0.45
_PATCH_RADIUS = 48  # Pixels from the middle to the edge of the undistorted patch around the sun.
_PATCH_RADIANS_PER_PIXEL = 0.016  # This is about the scale of a fisheye frame at the working size.


class Spot(NamedTuple):
    """The sun's place in pixels, and the share of the gradients around it that point there."""

    x: float
    y: float
    agreement: float


def find_sun(
    rgb: Array,
    mask: Array | None = None,
    band: float = 0.0,
    least: float = MIN_AGREEMENT,
    *,
    quick: bool = False,
) -> Spot | None:
    """Locate the sun in a uint8 RGB frame, or return None if it does not show clearly.

    `mask` is black where there is no sky. `band` is a shadow band's width as a share of the frame's
    shorter side. `least` is the lowest agreement, from 0 to 1, that is accepted. A `quick`
    search takes about half the time, and usually agrees within some tenths of a degree.
    """
    grey = _working_grey(rgb)
    filled_in, usable = grey, np.ones_like(grey)
    if band:
        filled_in, usable = _without_band(grey, band)
    if mask is not None:
        filled_in = filled_in * (
            cv2.resize(mask, grey.shape[::-1], interpolation=cv2.INTER_AREA) > 127
        )
    patches = _bright_patches(filled_in)
    if quick and len(patches) == 2:
        (x, y, disc), second = patches
        if math.dist((x, y), second[:2]) < _glare_radius(disc):
            patches.pop()  # It is only the glare of the first.
    spots = [
        spot
        for start in patches
        if (spot := _intersect_gradients(grey, usable, *start, quick=quick))
    ]
    best = max(spots, key=lambda spot: spot.agreement, default=None)
    if best is None or best.agreement < least:
        return None
    if band and cv2.getRectSubPix(usable, (1, 1), (best.x, best.y)).item() > 0.5:
        return None  # The spot is not under the band, so it is a glint and not the sun.
    (height, width), (rows, columns) = rgb.shape[:2], grey.shape
    x, y = (best.x + 0.5) * width / columns - 0.5, (best.y + 0.5) * height / rows - 0.5
    return Spot(x, y, best.agreement)


def refine_sun(rgb: Array, lens: Lens, spot: Spot, band: float = 0.0) -> Spot | None:
    """Locate the sun again without the lens's distortion, which stretches glare to one side.

    The frame around `spot` is remapped to a plane that faces the sun. `spot` and the result are
    both in pixels of `lens.size`.
    """
    zenith, azimuth = (float(angle) for angle in lens.to_direction(spot.x, spot.y))
    if not zenith < 90:
        return None
    toward = np.array(Sun(zenith, azimuth).vector)
    upward = np.array(Sun(zenith - 90, azimuth).vector)
    axes = np.array([np.cross(toward, upward), upward]) * _PATCH_RADIANS_PER_PIXEL

    def pixel(column: Floats, row: Floats) -> tuple[Floats, Floats]:
        east, north, up = np.moveaxis(toward + np.stack([column, row], -1) @ axes, -1, 0)
        angles = np.minimum(np.arctan2(np.hypot(east, north), up), 1.55), np.arctan2(east, north)
        return lens.to_pixel(*np.degrees(angles))

    grey, steps = _working_grey(rgb), np.arange(-_PATCH_RADIUS, _PATCH_RADIUS + 1.0)
    x, y = (
        ((values + 0.5) * working_side / lens_side - 0.5).astype(np.float32)
        for values, working_side, lens_side in zip(
            pixel(*np.meshgrid(steps, steps)), grey.shape[::-1], lens.size, strict=True
        )
    )
    filled_in, usable = _without_band(grey, band) if band else (grey, np.ones_like(grey))
    patch, filled_in, usable = (
        np.asarray(cv2.remap(p, x, y, cv2.INTER_LINEAR), np.float32)
        for p in (grey, filled_in, usable)
    )
    disc = next((radius for _, _, radius in _bright_patches(filled_in)), 1.0)
    if not (found := _intersect_gradients(patch, usable, _PATCH_RADIUS, _PATCH_RADIUS, disc)):
        return None
    x, y = pixel(np.array(found.x - _PATCH_RADIUS), np.array(found.y - _PATCH_RADIUS))
    return Spot(float(x), float(y), found.agreement)


def _working_grey(rgb: Array) -> Floats:
    """Shrink a frame to the working size, in a grey that favours red, where glare stands out."""
    height, width = rgb.shape[:2]
    shrink = min(1.0, _WORKING_SIDE / min(height, width))
    size = round(width * shrink), round(height * shrink)
    small = cv2.resize(rgb, size, interpolation=cv2.INTER_AREA) if shrink < 1 else rgb
    return np.asarray(cv2.transform(small.astype(np.float32), np.array([[0.5, 0.35, 0.15]])))


def _without_band(grey: Floats, band: float) -> tuple[Array, Array]:
    """Fill in narrow dark shapes. Also return a plane that is 1 away from them and 0 near them."""
    side = int(1.5 * min(band, 0.3) * min(grey.shape)) | 1
    filled = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
    return filled, cv2.erode((grey > 0.6 * filled).astype(np.float32), np.ones((7, 7), np.uint8))


def _bright_patches(grey: Floats) -> list[tuple[float, float, float]]:
    """Return the x, y and radius of up to two of the brightest patches."""
    smooth, found = cv2.GaussianBlur(grey, (9, 9), 1.5), []
    for _ in range(2):
        if (top := float(smooth.max())) < _MIN_SUN_LEVEL:
            break
        bright = (smooth > top - 4).view(np.uint8)
        left, up, width, height = cv2.boundingRect(bright)
        corner = max(left - 1, 0), max(up - 1, 0)
        box = bright[corner[1] : up + height + 1, corner[0] : left + width + 1]
        _, disc, _, deepest = cv2.minMaxLoc(cv2.distanceTransform(box, cv2.DIST_L2, 3))
        x, y = corner[0] + deepest[0], corner[1] + deepest[1]
        if disc > _WORKING_SIDE / 4:
            break
        found.append((float(x), float(y), disc))
        cv2.circle(smooth, (x, y), round(disc + 6), (0.0,), -1)
    return found


def _glare_radius(disc: float) -> float:
    """Return how far from the sun its glare is used, given the radius of the blown-out disc."""
    return 1.3 * disc + _GLARE_WIDTH


def _intersect_gradients(
    grey: Floats, usable: Floats, x: float, y: float, disc: float, *, quick: bool = False
) -> Spot | None:
    """Find the point at which the brightness gradients around (x, y) meet.

    Each pixel defines a line along its gradient. Iteratively reweighted least squares finds the
    point nearest to those lines, and gives less weight to the ones that miss it. `grey` and
    `usable` are (row, column) planes, and `disc` is the radius of the blown-out disc in pixels.
    """
    radius = _glare_radius(disc)
    left, top = (max(0, int(at - radius - 8)) for at in (x, y))
    window = slice(top, int(y + radius + 9)), slice(left, int(x + radius + 9))
    patch = cv2.GaussianBlur(grey[window], (0, 0), 0.9)
    step = 2 if quick else 1  # Each pixel that is taken stands for this many.
    dx, dy = (cv2.Scharr(patch, -1, d, 1 - d).ravel()[::step] / 32 for d in (1, 0))
    rows, columns = np.indices(patch.shape, np.float32).reshape(2, -1)[:, ::step]
    xs, ys, usable = columns + left, rows + top, usable[window].ravel()[::step]
    slope = np.sqrt(dx * dx + dy * dy) + 1e-6
    dx, dy, strength = dx / slope, dy / slope, usable * slope / (slope + 2 * _FAINT_GRADIENT)
    lines = dy * xs - dx * ys
    terms = np.array([dy * dy, -dx * dy, dx * dx, dy * lines, -dx * lines])
    for tolerance in _QUICK_TOLERANCES if quick else _TOLERANCES:
        across, down = x - xs, y - ys
        distance = np.sqrt(across * across + down * down) + 1e-3
        relevance = strength * np.minimum(2 - distance * (2 / radius), distance / 2).clip(0, 1)
        alignment = np.exp(((across * dx + down * dy) / distance - 1) / tolerance**2)
        agreeing = relevance * alignment
        xx, xy, yy, first, second = (terms @ (agreeing / np.square(distance + 2))).tolist()
        if (determinant := xx * yy - xy * xy) < 0.04 * (xx + yy) ** 2 + 1e-12:
            return None  # The gradients are parallel, so this is an edge.
        x, y = (yy * first - xy * second) / determinant, (xx * second - xy * first) / determinant
    angles = cv2.phase(xs - x, ys - y).ravel()
    sectors = (angles * (_SECTORS / math.tau)).astype(int) % _SECTORS
    ring = (distance < 0.8 * radius) & (distance > 0.5 * radius)
    agreeing, total, usable_pixels, ring_pixels = (
        np.bincount(sectors, values, _SECTORS)
        for values in (agreeing, relevance, usable * ring, ring)
    )
    hidden = min(int((usable_pixels < 0.3 * ring_pixels).sum()), _SECTORS // 2)
    return Spot(x, y, float(np.sum(agreeing / (total + 0.5 / step))) / (_SECTORS - hidden))

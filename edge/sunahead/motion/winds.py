"""The motion of up to two cloud layers, from optical flow in the flat plane of the clouds.

Wind moves a whole layer by one vector in that plane. Each pixel votes for its own flow, in
proportion to how much it changed, so glare, dirt and obstacles, which stand still, have no say.
Votes fade over a few minutes, and the two highest peaks are the layers.
"""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.times import MINUTE
from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import sun_view_pixel
from sunahead.motion.flow import OpticalFlow

_PLANE_SIDE = 80  # Pixels across the flat plane. More would resolve slower winds, but take longer.
# This is in the unit of `sun_plane`. Further out, the view's pixels are too coarse for flow.
_PLANE_HALF_WIDTH = 1.6
# A bin of the histogram of votes is half a pixel a minute wide.
_BIN_WIDTH = _PLANE_HALF_WIDTH / _PLANE_SIDE
_BINS_EACH_WAY = 45  # The bins reach from no motion to 0.9 units a minute, in each direction.
# Votes keep this share each minute. More gives a steadier wind that follows a change later.
_VOTE_DECAY = 0.85
_MIN_GAP_MINUTES = 0.25  # Between closer frames, cloud moves too little to measure.
_MAX_GAP_MINUTES = 2.5  # This bridges one missing frame. After longer, cloud has changed too much.
# Grey levels for one unit of texture. More shows fainter cloud, but clips strong edges.
_TEXTURE_GAIN = 800


@dataclass(frozen=True)
class Wind:
    """A cloud layer's velocity, in the unit of `sun_plane` a minute, and the evidence for it."""

    east: float = 0.0
    north: float = 0.0
    votes: float = 0.0  # The summed weight of the pixels that moved at about this velocity.
    share: float = 0.0  # Their share of all votes, from 0 to 1.
    confidence: float = 0.0  # How well the recent frames correlate at this velocity, from 0 to 1.


@dataclass(frozen=True)
class _TexturePlane:
    """One frame's cloud texture in the flat plane. `grey` is `texture` as uint8, for the flow."""

    time: float
    texture: Floats
    grey: Array
    sky: Floats


class WindTracker:
    """Tracks the winds of two cloud layers. Cloud maps must be given in time order."""

    def __init__(self) -> None:
        self._flow = OpticalFlow()
        self._votes: Floats = np.zeros((2 * _BINS_EACH_WAY + 1,) * 2, np.float32)
        self._last: _TexturePlane | None = None

    def add(self, time: float, clouds: CloudMap) -> tuple[Wind, Wind]:
        """Take in a cloud map, and return the wind of the stronger layer and of the weaker."""
        last, plane = self._last, _flatten(time, clouds)
        self._last = plane
        if last:
            minutes = (time - last.time) / MINUTE
            self._votes *= _VOTE_DECAY**minutes
            if _MIN_GAP_MINUTES <= minutes <= _MAX_GAP_MINUTES:
                self._vote(last, plane, minutes)
        return self._peak_winds()

    def _vote(self, before: _TexturePlane, after: _TexturePlane, minutes: float) -> None:
        """Add each pixel's flow to the histogram of velocities, weighted by its change."""
        flow = self._flow.between(before.grey, after.grey)
        change = np.abs(after.texture - before.texture) * before.sky * after.sky
        weights = cv2.GaussianBlur(change, (0, 0), 2) * before.sky
        bins = np.rint(flow * (2 / minutes) + _BINS_EACH_WAY).clip(0, 2 * _BINS_EACH_WAY)
        flat = (bins[..., 1] * len(self._votes) + bins[..., 0]).astype(np.intp).ravel()
        votes = np.bincount(flat, weights.ravel(), self._votes.size).astype(np.float32)
        self._votes += votes.reshape(self._votes.shape)

    def _peak_winds(self) -> tuple[Wind, Wind]:
        """Return the centroids of the histogram's two highest peaks as winds."""
        total = float(self._votes.sum())
        if total < 1e-3:
            return Wind(), Wind()
        east, north, speeds = _bin_velocities()
        smooth = cv2.GaussianBlur(self._votes, (0, 0), 1)
        # A fast layer's votes scatter more widely, and would lose to a slow one's.
        score = smooth * (2 * _BIN_WIDTH + speeds)
        score[:2] = score[-2:] = score[:, :2] = score[:, -2:] = 0  # Out-of-range flow.
        winds = []
        for _ in range(2):
            row, column = divmod(int(score.argmax()), len(score))
            speed = float(speeds[row, column])
            radius = 2 * _BIN_WIDTH + 0.25 * speed  # Votes within it belong to this layer.
            reach = int(radius / _BIN_WIDTH) + 1
            near = tuple(slice(max(at - reach, 0), at + reach + 1) for at in (row, column))
            distance = np.hypot(east[near] - east[row, column], north[near] - north[row, column])
            peak = smooth[near] ** 2 * (distance <= 1.5 * _BIN_WIDTH + 0.1 * speed) + 1e-20
            in_layer = distance <= radius
            votes = float(np.vdot(self._votes[near], in_layer))
            x, y = (float(np.vdot(axis[near], peak) / peak.sum()) for axis in (east, north))
            winds.append(Wind(x, y, votes, votes / total) if score[row, column] else Wind())
            score[near][in_layer] = 0
        return winds[0], winds[1]


def _flatten(time: float, clouds: CloudMap) -> _TexturePlane:
    """Remap brightness plus nRBR to the flat plane, and subtract the smooth glare from it."""
    seen = cv2.remap(clouds.sky.astype(np.float32), *_plane_pixels(), cv2.INTER_LINEAR)
    sky = (seen > 0.99).astype(np.float32)
    level = cv2.remap(clouds.brightness + clouds.nrbr, *_plane_pixels(), cv2.INTER_LINEAR) * sky
    smooth = cv2.GaussianBlur(level, (0, 0), 3) / (cv2.GaussianBlur(sky, (0, 0), 3) + 1e-4)
    texture = (level - smooth) * sky
    grey = (128 + _TEXTURE_GAIN * texture).clip(0, 255).astype(np.uint8)
    return _TexturePlane(time, texture, grey, sky)


@cache
def _plane_pixels() -> tuple[Floats, Floats]:
    """Return the x and y in the sun layout of each pixel of the flat plane."""
    axis = ((np.arange(_PLANE_SIDE) + 0.5) * 2 / _PLANE_SIDE - 1) * _PLANE_HALF_WIDTH
    return sun_view_pixel(*np.meshgrid(axis, axis))


@cache
def _bin_velocities() -> tuple[Floats, Floats, Floats]:
    """Return the eastward velocity, the northward velocity and the speed of each bin."""
    axis = np.arange(-_BINS_EACH_WAY, _BINS_EACH_WAY + 1, dtype=np.float32) * _BIN_WIDTH
    east, north = np.meshgrid(axis, axis)
    return east, north, np.hypot(east, north)

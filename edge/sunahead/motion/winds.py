"""The motion of up to two cloud layers, from optical flow in the flat plane of the clouds.

Wind moves a whole layer by one vector in that plane. Each patch votes for its own flow, in
proportion to how much it changed, so glare, dirt and obstacles, which stand still, have no say.
Votes fade over a few minutes, and the two highest peaks are the layers.
"""

import math
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.times import MINUTE
from sunahead.imaging.cloud_map import CloudMap
from sunahead.imaging.view import sun_view_pixel
from sunahead.motion.filters import blur, masked_blur
from sunahead.motion.flow import PATCH, FlowPicture, OpticalFlow

_PLANE_SIDE = 80  # Pixels across the flat plane. More would resolve slower winds, but take longer.
# This is in the unit of `sun_plane`. Further out, the view's pixels are too coarse for flow.
_PLANE_HALF_WIDTH = 1.6
# A bin of the histogram of votes is half a pixel a minute wide.
_BIN_WIDTH = _PLANE_HALF_WIDTH / _PLANE_SIDE
_BINS_EACH_WAY = 45  # The bins reach from no motion to 0.9 units a minute, in each direction.
_BINS = 2 * _BINS_EACH_WAY + 1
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
    """One frame's cloud texture in the flat plane. `picture` is the same, for the flow."""

    time: float
    texture: Floats
    picture: FlowPicture
    sky: Floats


class WindTracker:
    """Tracks the winds of two cloud layers. Cloud maps must be given in time order."""

    def __init__(self) -> None:
        self._flow = OpticalFlow()
        self._votes: Floats = np.zeros((_BINS, _BINS), np.float32)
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
        """Add each patch's flow to the histogram of velocities, weighted by its pixels' change."""
        flow = self._flow.between(before.picture, after.picture)
        change = cv2.absdiff(after.texture, before.texture) * before.sky * after.sky
        weights = cv2.resize(change, flow.shape[:2], interpolation=cv2.INTER_AREA) * PATCH**2
        bins = (flow * (2 / minutes) + (_BINS_EACH_WAY + 0.5)).astype(np.intp)
        flat = np.ravel_multi_index((bins[..., 1], bins[..., 0]), (_BINS, _BINS), mode="clip")
        np.add.at(self._votes.ravel(), flat, weights)

    def _peak_winds(self) -> tuple[Wind, Wind]:
        """Return the centroids of the histogram's two highest peaks as winds."""
        total = cv2.sumElems(self._votes)[0]
        if total < 1e-3:
            return Wind(), Wind()
        smooth = blur(self._votes, 1)
        score, winds = smooth * _bin_gains(), []
        for _ in range(2):  # Speeds and distances are in bins.
            row, column = divmod(int(score.argmax()), _BINS)
            speed = math.hypot(row - _BINS_EACH_WAY, column - _BINS_EACH_WAY)
            radius = 2 + 0.25 * speed  # Votes within it belong to this layer.
            near, distance = _around(row, column, int(radius))
            peak = cv2.moments(np.square(smooth[near] * (distance <= 1.5 + 0.1 * speed)))
            if not (score[row, column] and peak["m00"]):
                break
            in_layer = distance <= radius
            votes = cv2.sumElems(self._votes[near] * in_layer)[0]
            east = (near[1].start + peak["m10"] / peak["m00"] - _BINS_EACH_WAY) * _BIN_WIDTH
            north = (near[0].start + peak["m01"] / peak["m00"] - _BINS_EACH_WAY) * _BIN_WIDTH
            winds.append(Wind(east, north, votes, votes / total))
            score[near][in_layer] = 0
        first, second, *_ = *winds, Wind(), Wind()
        return first, second


def _flatten(time: float, clouds: CloudMap) -> _TexturePlane:
    """Remap brightness plus nRBR to the flat plane, and subtract the smooth glare from it."""
    seen = cv2.remap(clouds.sky.astype(np.float32), *_plane_pixels(), cv2.INTER_LINEAR)
    sky: Floats = (seen > 0.99).astype(np.float32)
    level: Array = cv2.remap(clouds.brightness + clouds.nrbr, *_plane_pixels(), cv2.INTER_LINEAR)
    texture = (level - masked_blur(level * sky, sky, 3)) * sky
    # This scales, rounds and clips in one pass.
    grey = cv2.addWeighted(texture, _TEXTURE_GAIN, texture, 0, 127.501, dtype=cv2.CV_8U)
    return _TexturePlane(time, texture, FlowPicture(grey), sky)


def _around(row: int, column: int, reach: int) -> tuple[tuple[slice, slice], Floats]:
    """Return the slices of the histogram within `reach` of a bin, and each bin's distance to it."""
    top, bottom = max(row - reach, 0), min(row + reach + 1, _BINS)
    left, right = max(column - reach, 0), min(column + reach + 1, _BINS)
    down, across = _BINS_EACH_WAY - row, _BINS_EACH_WAY - column
    distance = _bin_speeds()[top + down : bottom + down, left + across : right + across]
    return (slice(top, bottom), slice(left, right)), distance


@cache
def _plane_pixels() -> tuple[Floats, Floats]:
    """Return the x and y in the sun layout of each pixel of the flat plane."""
    axis = ((np.arange(_PLANE_SIDE) + 0.5) * 2 / _PLANE_SIDE - 1) * _PLANE_HALF_WIDTH
    return sun_view_pixel(*np.meshgrid(axis, axis))


@cache
def _bin_speeds() -> Floats:
    """Return each bin's distance from the middle one, in bins."""
    axis = np.arange(-_BINS_EACH_WAY, _BINS_EACH_WAY + 1, dtype=np.float32)
    return np.asarray(np.hypot(axis[:, None], axis))


@cache
def _bin_gains() -> Floats:
    """Return each bin's factor in the choice of a peak. It is 0 at the rim, for flow out of range.

    A fast layer's votes scatter more widely, and would otherwise lose to a slow one's.
    """
    return np.pad(2 + _bin_speeds()[2:-2, 2:-2], 2)

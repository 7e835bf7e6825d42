"""Whether frames follow one another as pictures of a moving sky do.

A true sequence changes much less in one minute than in ten. Frames that come in the wrong order, or
under the wrong times, change as much in one as in the other.
"""

from collections import deque

import cv2

from sunahead.core.arrays import Array
from sunahead.core.times import MINUTE
from sunahead.motion.winds import Wind

_THUMBNAIL_SIDE = 12  # Pixels. It is coarse, so that fast cloud still overlaps itself.
_PICKED_SIDE = 6 * _THUMBNAIL_SIDE  # A thumbnail averages a grid of only so many pixels a side.
_LONG_LAG = 10  # The change over one frame is compared with the change over this many.
_DECAY = 0.97  # The mean changes keep this share at each frame, so they span half an hour.
_MIN_COMPARISONS = 15  # With fewer, one sudden change of the sky could raise the flag.
_MAX_CHANGE_RATIO = 0.8  # The short change over the long one is near 1 for shuffled frames.
# Very fast cloud also has a high ratio. A wind with this share of the optical flow's votes shows
# that its frames are in order.
_MIN_WIND_SHARE = 0.3
# Percent of the mean brightness. A sky that changes less in a minute is simply still.
_MIN_CHANGE = 1.0


class ContinuityCheck:
    """Checks the order of a camera's frames. Only runs of frames about a minute apart count."""

    def __init__(self) -> None:
        self._thumbnails: deque[Array] = deque(maxlen=_LONG_LAG)
        self._time = 0.0
        self._comparisons = self._short_change = self._long_change = 0.0

    def add(self, time: float, rgb: Array) -> None:
        """Take in a uint8 RGB frame, and update the mean change over one frame and over ten."""
        if time - self._time > 2.5 * MINUTE:
            self._thumbnails.clear()
        picked = cv2.resize(rgb, (_PICKED_SIDE,) * 2, interpolation=cv2.INTER_NEAREST)
        small = cv2.resize(picked, (_THUMBNAIL_SIDE,) * 2, interpolation=cv2.INTER_AREA)
        mean = cv2.norm(small, cv2.NORM_L1) / small.size
        thumbnail = small * (100 / (mean + 1))  # This cancels changes of exposure.
        if len(self._thumbnails) == _LONG_LAG:
            self._comparisons += 1
            short, long = (
                cv2.norm(thumbnail, self._thumbnails[age], cv2.NORM_L1) / thumbnail.size
                for age in (-1, 0)
            )
            self._short_change += (1 - _DECAY) * (short - self._short_change)
            self._long_change += (1 - _DECAY) * (long - self._long_change)
        self._thumbnails.append(thumbnail)
        self._time = time

    def is_disordered(self, wind: Wind) -> bool:
        """Return whether the recent frames are out of order, given the wind found in them."""
        jumping = self._comparisons >= _MIN_COMPARISONS and self._short_change > max(
            _MAX_CHANGE_RATIO * self._long_change, _MIN_CHANGE
        )
        return jumping and wind.share < _MIN_WIND_SHARE

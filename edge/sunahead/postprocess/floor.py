"""The floor: a bound under the whole path up to each lead, kept true to the site's readings.

This is adaptive conformal inference, in log-odds. The floor is a quantile of the path's minimum.
The chance at which it is read falls a little when a path breaks it, and rises when none does. That
is done apart for each lead, with and without the camera, and for calm, middling and wild skies.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import LEADS
from sunahead.core.reading import MeanReading
from sunahead.core.times import MINUTE
from sunahead.postprocess.path_minimum import CHANCES, lowest_so_far

# The log-odds of each quantile, ascending. The first stands for a floor of 0, which nothing breaks.
_LOG_ODDS = np.append(-12.0, np.log(CHANCES / (1 - CHANCES))[::-1])
# The quantile at 5 % lies this share under the median where calm, middling and wild skies part.
_REGIME_DEPTHS = np.array([0.03, 0.25])
_REGIME_ROW = int(np.argmin(np.abs(CHANCES - 0.05)))
# The step for each reading, in standard deviations of its outcome. A floor that is broken twice as
# often as it should be is mended in about a day of such skies. One cloud that breaks 15 floors in a
# row takes under a third off a risk of 5 %.
_RATE = 0.005
# The limits let a site recover within days from weeks of a faulty sensor. A floor may become much
# more careful than it started, but only somewhat bolder.
_BIAS_RANGE = (-4.0, 2.0)
_BAND_TAIL = 0.1
_EACH_LEAD = np.arange(LEADS)


@dataclass(frozen=True)
class Floor:
    """A floor for each lead, with the place in the calibrator's `bias` that each was read by."""

    values: Floats
    has_camera: bool
    regime: Array


@dataclass
class _Watched:
    """A published floor, and for each lead whether the path so far can still be judged."""

    minute: int
    floor: Floor
    counts: Array
    lowest: float = math.inf  # The lowest exact reading since.
    lowest_bound: float = math.inf  # The lowest of the readings that were only lower bounds.


class FloorCalibrator:
    """Calibrates the floor of one quantity, in W/m² or kW.

    `bias` is (camera, regime, lead). It is added to the log-odds of `risk`.
    """

    def __init__(self, risk: float) -> None:
        self.bias = np.zeros((2, len(_REGIME_DEPTHS) + 1, LEADS))
        self._risk, self._log_odds = risk, math.log(risk / (1 - risk))
        self._step = _RATE / math.sqrt(risk * (1 - risk))
        self._watched: deque[_Watched] = deque(maxlen=LEADS)
        self._last_minute = 0

    def floor(self, quantiles: Floats, p10: Floats, *, has_camera: bool) -> Floor:
        """Read the floor off (chance, lead) quantiles. It never rises with lead.

        At a risk of 10 % or less, it is also never above the band's `p10`.
        """
        depth = 1 - quantiles[_REGIME_ROW] / np.maximum(quantiles[0], 1e-9)
        regime = _REGIME_DEPTHS.searchsorted(depth)
        log_odds = self._log_odds + self.bias[int(has_camera), regime, _EACH_LEAD]
        position = np.interp(log_odds, _LOG_ODDS, np.arange(len(_LOG_ODDS)))
        below = np.minimum(position.astype(int), len(CHANCES) - 1)
        ascending = np.concatenate([np.zeros((1, LEADS)), quantiles[::-1]])
        low, high = ascending[below, _EACH_LEAD], ascending[below + 1, _EACH_LEAD]
        values = low + (position - below) * (high - low)
        if self._risk <= _BAND_TAIL:
            values = np.minimum(values, p10)
        return Floor(lowest_so_far(values), has_camera, regime)

    def watch(self, minute: int, floor: Floor, measurable: float) -> None:
        """Remember a published floor, to learn from.

        A plant that is held down cannot show whether the sun fell under a floor above its output.
        So only the leads count whose floor is under `measurable`, which is known beforehand and
        thus favours no outcome.
        """
        self._watched.append(_Watched(minute, floor, floor.values < measurable))

    def learn(self, reading: MeanReading) -> None:
        """Score each floor whose path ends with this 1-minute reading, and has had no gap."""
        if reading.time != self._last_minute + MINUTE:
            self._watched.clear()
        self._last_minute = reading.time
        for one in self._watched:
            if reading.is_lower_bound:
                one.lowest_bound = min(one.lowest_bound, reading.value)
            else:
                one.lowest = min(one.lowest, reading.value)
            lead = (reading.time - one.minute) // MINUTE - 1
            if not (0 <= lead < LEADS and one.counts[lead]):
                continue
            floor, value = one.floor, one.floor.values.item(lead)
            broken = one.lowest < value
            if broken or one.lowest_bound >= value:
                place = int(floor.has_camera), floor.regime.item(lead), lead
                self.bias[place] += self._step * (self._risk - broken)
        self.bias.clip(*_BIAS_RANGE, out=self.bias)

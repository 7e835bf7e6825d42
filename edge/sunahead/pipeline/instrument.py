"""One quantity's path: from its readings to a checked mean and a history of clear-sky indices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.reading import MeanReading, Quantity, Reading
from sunahead.core.times import MINUTE
from sunahead.forecasters.last_seconds import sub_minute_features
from sunahead.pipeline.cadence import ReadingStream
from sunahead.pipeline.lower_bound import HiddenSky, HistoryUnderCurtailment, LowerBoundEstimator
from sunahead.pipeline.quality import QualityCheck, is_error_code
from sunahead.postprocess.learned_plant import LearnedPlant
from sunahead.solar.clearsky_index import LOWEST_CLEAR_GHI, MAX_CLEARSKY_INDEX, full_scale
from sunahead.solar.sun import SunTable

# An overdue reading is stood in for until a second one is overdue too, and for 20 minutes at most.
# That bridges a lost message, and ends before a dead sensor can mislead a controller.
_LONGEST_HOLD = 20


@dataclass(frozen=True)
class SkyReading:
    """What a mean reading says of the sky.

    `weight` is the square of the clear-sky value's share of full scale. `excess` is the reading
    over what `clearsky_index` stands for, which is 1 unless the index has reached its cap.
    """

    reading: MeanReading
    clearsky_index: float
    cos_zenith: float
    weight: float
    excess: float = 1.0
    sub_minute: Floats | None = None
    hidden: HiddenSky | None = None


def minute_ends(reading: MeanReading) -> Array:
    """Return the ends of the minutes that a reading covers, oldest first."""
    return reading.time - MINUTE * np.arange(reading.span)[::-1]


class Instrument:
    """The pyranometer, or the meter with its `plant`. Call `step` once a minute.

    `last` is the latest mean, whatever its flag, and `sky` the latest that showed the sky.
    """

    def __init__(self, quantity: Quantity, sun: SunTable, plant: LearnedPlant | None) -> None:
        self._sun, self._plant = sun, plant
        self._scale = full_scale(quantity, sun.site.plant)
        self._stream, self._quality = (
            ReadingStream(quantity),
            QualityCheck(quantity, sun.site.plant),
        )
        self._bounds = LowerBoundEstimator()
        self.history = HistoryUnderCurtailment()
        self._arrived = 0  # The minute in which the latest mean came, which may be after its own.
        self.last: MeanReading | None = None
        self.sky: SkyReading | None = None

    def step(
        self, minute: int, readings: Sequence[Reading], camera: float | None
    ) -> MeanReading | None:
        """Take in this minute's readings. Return the mean that they complete, with its flag.

        `camera` is the camera's estimate of the present clear-sky index, if it has one.
        """
        possible = [one for one in readings if not is_error_code(one, self._sun.site.plant)]
        if (mean := self._stream.step(minute, possible or readings)) is None:
            return None
        clear = self._sun.minute_means_from(mean.time - (mean.span - 1) * MINUTE, mean.span)
        clear_value = clear_ghi = sum(clear.ghi.tolist()) / mean.span
        if self._plant:
            curve = self._plant.curves(minute_ends(mean)).rising().mean()
            clear_value = float(curve.clear[0])
        cos_zenith = max(clear.up.tolist())
        flag = self._quality.check(
            mean, clear_value, cos_zenith, may_repeat=self._stream.reports_on_change
        )
        newly_held = flag == "measurement_curtailed" != mean.flag and not (
            self.last and self.last.is_lower_bound
        )
        self.last = mean = replace(mean, flag=flag)
        self._arrived = minute
        if flag in ("measurement_stuck", "plant_down"):
            self.history.clear()  # A stuck sensor's last readings were already false.
            self.sky = None
        if mean.rejected or flag == "plant_down" or clear_ghi < LOWEST_CLEAR_GHI:
            return mean

        values = np.array([mean.value, *(value for _, value in mean.samples)])
        excess, hidden = 1.0, None
        if self._plant:
            indices = curve.clearsky_index(values[:, None])[:, 0]
            excess = max(1.0, mean.value / float(curve.power([MAX_CLEARSKY_INDEX])[0]))
        else:
            indices = (values / clear_ghi).clip(0, MAX_CLEARSKY_INDEX)
        clearsky_index, sub_minute = float(indices[0]), None
        if mean.is_lower_bound:
            if newly_held:  # The readings since the power stopped moving were bounds as well.
                self.history.forget_latest(self._quality.still_for - 1)
            if newly_held or not self.history.continues_at(mean.time, mean.span):
                self._bounds.exact(self.history.latest_before(mean.time, _LONGEST_HOLD))
            clipped = flag == "measurement_clipped"
            hidden = self._bounds.bounded(clearsky_index, mean.span, camera, clipped=clipped)
            clearsky_index = hidden.estimate
        else:
            self._bounds.exact(clearsky_index)
            if mean.samples:
                ages = np.array([age for age, _ in mean.samples])
                sub_minute = sub_minute_features(ages, indices[1:], clearsky_index)
        self.history.add(mean.time, clearsky_index, mean.span)
        is_curtailed = flag == "measurement_curtailed"
        self.history.level_hidden(hidden.bound if hidden and is_curtailed else None)
        weight = (clear_value / self._scale) ** 2
        self.sky = SkyReading(mean, clearsky_index, cos_zenith, weight, excess, sub_minute, hidden)
        return mean

    def is_overdue(self, minute: int) -> bool:
        """Return whether a reading should have come by now. Before the first, none is expected."""
        return bool(self.last and minute - self._arrived >= self._stream.due_within * MINUTE)

    def still_stands(self, minute: int, reading: MeanReading | None) -> bool:
        """Return whether a reading is recent enough to forecast from."""
        hold = min(2 * self._stream.due_within, _LONGEST_HOLD) * MINUTE
        delay = self._arrived - self.last.time if self.last else 0
        return bool(reading and 0 <= minute - reading.time <= hold + delay)

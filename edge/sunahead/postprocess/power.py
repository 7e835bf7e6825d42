"""From a forecast of the clear-sky index to one of the plant's available power."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.times import MINUTE
from sunahead.postprocess.learned_plant import MODEL_ERROR, LearnedPlant
from sunahead.postprocess.path_minimum import lowest_so_far, widened
from sunahead.solar.power_curves import PowerCurves, on_curve

P90_SIGMAS = 1.2816  # A normal distribution's p90 lies this many standard deviations out.
# Swanson's rule estimates a mean from these weights on p10, the median and p90.
_SWANSON = np.array([0.3, 0.4, 0.3])
# The meter's ratio to the model is averaged with this half-life in minutes. It follows the
# modules' temperature or a tripped inverter, and is too slow to follow one cloud.
_GAIN_HALF_LIFE = 4.0
_GAIN_PRIOR = 0.02  # This much power, as a share of the capacity, votes for a ratio of 1.
_RESIDUAL_DECAY = 0.6  # What is left each minute of an error that belongs to one cloud.


class PowerForecast(Struct, frozen=True):
    """Available power in kW. Each array has a value for the present and then for each lead.

    `path_minimum` is (chance, lead) instead: quantiles of the lowest power up to each lead.
    """

    expected: Floats
    low: Floats  # p10
    high: Floats  # p90
    path_minimum: Floats | None = None


class PowerMap(Struct, frozen=True):
    """Turns clear-sky indices into kW, for the present and each lead.

    Power is `gain` times the curves plus `offset`, up to `max_kw`. The standard deviation of the
    map's own error is `error_scale` times that of the plant model.
    """

    curves: PowerCurves
    max_kw: float
    gain: float = 1.0
    offset: Floats | float = 0.0
    error_scale: Floats | float = 1.0

    def power(self, clearsky_index: Floats) -> Floats:
        """Return the power for (..., time) clear-sky indices, within the plant's range."""
        return self._unlimited(clearsky_index).clip(0, self.max_kw)

    def forecast(self, expected: Floats, low: Floats, high: Floats) -> PowerForecast:
        """Map a clear-sky index and its band, and widen the band by the map's own error.

        The map bends, most of all at the AC limit, so the power of the mean is not the mean of the
        power. The difference is estimated from three points of the distribution.
        """
        median = np.clip((expected - _SWANSON[0] * (low + high)) / _SWANSON[1], low, high)
        points = np.array([low, median, high])
        limited = self.power(np.vstack([points, [expected, _SWANSON @ points]]))
        mean = _SWANSON @ limited[:3] + limited[3] - limited[4]

        indices = np.array([low, expected, high])
        powers = self._unlimited(indices)
        error = self._error(expected)
        bottom = powers[1] - np.hypot(powers[1] - powers.min(axis=0), P90_SIGMAS * error)
        top = powers[1] + np.hypot(powers.max(axis=0) - powers[1], P90_SIGMAS * error)
        bottom, top = bottom.clip(0, self.max_kw), top.clip(0, self.max_kw)
        return PowerForecast(mean.clip(bottom, top), bottom, top)

    def path_minimum(self, quantiles: Floats) -> Floats:
        """Map (chance, lead) quantiles of the clear-sky index's lowest, and widen them likewise.

        The lowest may come at any minute up to its lead, so the one with the least power is taken.
        """
        by_time = self._unlimited(np.repeat(quantiles[..., None], 1 + LEADS, axis=-1))[..., 1:]
        lowest = np.diagonal(lowest_so_far(by_time), axis1=1, axis2=2)
        # With the sun behind an array, a darker sky can give more power than a brighter one.
        lowest = np.minimum.accumulate(lowest, axis=0)
        error = self._error(np.append(quantiles[0, 0], quantiles[0]))[1:]
        return widened(lowest, error).clip(0, self.max_kw)

    def _error(self, clearsky_index: Floats) -> Floats:
        """Return the standard deviation of the map's own error at each time, in kW."""
        split_error = self.gain * on_curve(self.curves.split_error, clearsky_index)
        error = np.hypot(split_error, MODEL_ERROR * self._unlimited(clearsky_index))
        return np.asarray(error * self.error_scale)

    def _unlimited(self, clearsky_index: Floats) -> Floats:
        return np.asarray(self.gain * self.curves.power(clearsky_index) + self.offset)


def anchored_to_meter(power_map: PowerMap, plant: LearnedPlant, minute: int) -> PowerMap:
    """Correct a pyranometer's map by the meter's latest readings, if there are any.

    Their recent ratio to the model holds at every lead. What is left of the latest reading's error
    fades within minutes. A lower bound can only raise the forecast.
    """
    recent = [(one, bound) for one, bound in plant.recent if 0 <= minute - one.time < 60 * MINUTE]
    if not recent:
        return power_map
    measured = modelled = _GAIN_PRIOR
    for one, is_bound in recent:
        model = plant.corrected(one)
        if not is_bound or one.measured > model:
            weight = one.span * 0.5 ** ((minute - one.time) / MINUTE / _GAIN_HALF_LIFE)
            measured, modelled = measured + weight * one.measured, modelled + weight * model
    gain, (latest, is_bound) = measured / modelled, recent[-1]
    residual = (latest.measured - gain * plant.corrected(latest)) * plant.plant.dc_kw
    remaining = _RESIDUAL_DECAY ** (np.arange(1 + LEADS) + (minute - latest.time) / MINUTE)
    if is_bound:
        return replace(power_map, gain=gain, offset=max(residual, 0) * remaining)
    # The meter removes the lasting part of the model's error, which is about half of its variance.
    known = (1 - _GAIN_PRIOR / modelled) / 2
    error_scale = math.sqrt(1 - known) * np.sqrt(1 - remaining**2)
    return replace(power_map, gain=gain, offset=residual * remaining, error_scale=error_scale)

"""Adding the plant's power to a forecast, in the way that suits the sensor it started from."""

import numpy as np
from msgspec.structs import replace

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.times import MINUTE
from sunahead.pipeline.sensors import SensorFeatures
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.postprocess.learned_plant import LearnedPlant
from sunahead.postprocess.path_minimum import lowest_so_far, widened
from sunahead.postprocess.power import P90_SIGMAS, PowerMap, anchored_to_meter
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX
from sunahead.solar.park import park_smoothing
from sunahead.solar.power_curves import on_curve

_ANY_SKY = (0.2, 1.1)  # The p10 and p90 of the clear-sky index where a meter cannot tell it.


def with_power(
    forecast: IndexForecast, plant: LearnedPlant, sensors: SensorFeatures
) -> IndexForecast:
    """Return the forecast with the plant's available power, and the plant's flags."""
    curves = plant.curves(forecast.minute + MINUTE * np.arange(1 + LEADS))
    power_map, sky = PowerMap(curves, plant.plant.max_kw), sensors.sky
    now = forecast.clearsky_index[0] if forecast.now is None else forecast.now
    series = (forecast.clearsky_index, forecast.low, forecast.high)
    expected, low, high = (np.append(now, values) for values in series)
    lowest = forecast.path_minimum
    if sky and sky.reading.quantity == "power_kw":
        # The index came from the meter through these same curves, so their errors cancel. The
        # meter has also measured the whole park, so nothing is smoothed again.
        power_map = PowerMap(curves.rising(), power_map.max_kw, sky.excess, error_scale=0.0)
        doubt = np.maximum(curves.ambiguity[0], plant.is_suspect)
        relative_error = on_curve(curves.split_error, expected) / (curves.power(expected) + 1e-9)
        forecast = _ghi_from_meter(forecast, relative_error[1:], float(doubt))
    elif forecast.ramp is not None:
        smoothing = park_smoothing(plant.plant.hectares)
        level = (
            sensors.recent.latest + sensors.recent.reversion["mean_12"] if sensors.recent else now
        )
        park = level + smoothing.anomaly * (expected - level)
        low, high = (park + smoothing.error * (edge - expected) for edge in (low, high))
        if lowest is not None:
            dip = lowest - lowest_so_far(expected[1:])
            lowest = np.maximum(lowest_so_far(park[1:]) + smoothing.error[1:] * dip, 0)
        # With exponential tails, narrowing the changes by a factor raises a chance to its inverse.
        forecast = replace(forecast, ramp=forecast.ramp ** (1 / smoothing.change[-1]))
        expected, power_map = park, anchored_to_meter(power_map, plant, forecast.minute)
    if "plant_down" in sensors.flags:
        power_map = replace(power_map, gain=0.0, offset=0.0)
    power = power_map.forecast(expected, low, high)
    if lowest is not None:
        power = replace(power, path_minimum=power_map.path_minimum(lowest))
    flags = forecast.flags + ["plant_suspect"] * plant.is_suspect
    return replace(forecast, flags=flags, power=power, power_map=power_map)


def _ghi_from_meter(forecast: IndexForecast, relative_error: Floats, doubt: float) -> IndexForecast:
    """Widen GHI's band by the plant model's error, and further by `doubt` from 0 to 1.

    There is doubt where the sun is behind the modules, or where they are wrongly described. Power
    above the clear sky's then does not mean GHI above the clear sky's.
    """

    def capped(clearsky_index: Floats) -> Floats:
        return clearsky_index - doubt * np.maximum(clearsky_index - 1, 0)

    expected = capped(forecast.clearsky_index)
    error = P90_SIGMAS * np.minimum(relative_error, 0.3) * expected
    low = expected - np.hypot(expected - capped(forecast.low), error)
    high = expected + np.hypot(capped(forecast.high) - expected, error)
    low -= doubt * np.maximum(low - _ANY_SKY[0], 0)
    high += doubt * np.maximum(_ANY_SKY[1] - high, 0)
    if (lowest := forecast.path_minimum) is not None:
        lowest = widened(capped(lowest), error / P90_SIGMAS)
        lowest -= doubt * np.maximum(lowest - _ANY_SKY[0] / 2, 0)
    return replace(
        forecast,
        path_minimum=lowest,
        clearsky_index=expected,
        low=low.clip(0),
        high=high.clip(max=MAX_CLEARSKY_INDEX),
        now=None if forecast.now is None else float(capped(np.array(forecast.now))),
    )

"""A forecast from the sensor's own past, at whatever pace it reports."""

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import load_pretrained
from sunahead.forecasters.base import ForecasterInputs, Prediction

_LEADS = np.arange(1, 1 + LEADS)
# A roughness in clear-sky index under this comes from noise and from the clear-sky model's error.
_STEADY = 0.02
# A trend is continued for so many minutes, and only as steeply as a low sun makes it.
_LONGEST_TREND, _STEEPEST_TREND = 10.0, 0.005


def history_features(inputs: ForecasterInputs) -> Floats:
    """Return the (1, feature) statistics of the readings, followed by the sun's height."""
    assert inputs.recent
    return np.concatenate([inputs.recent.short, inputs.recent.long, [inputs.cos_zenith]])[None]


def pace_features(inputs: ForecasterInputs) -> Floats:
    """Return (lead, feature) values for how far each lead is from a slow sensor's last reading."""
    horizon = _LEADS + inputs.age
    span = np.full(LEADS, inputs.span)
    return np.column_stack([np.log(horizon), np.log(span), span / (span + horizon)])


def slow_features(inputs: ForecasterInputs) -> Floats:
    """Return the (lead, feature) input for readings that are slow or old.

    The issue time enters only through each lead's distance from the last reading. So the forecast
    for a given minute does not change until a new reading comes.
    """
    assert inputs.recent
    statistics = np.tile(np.hstack([inputs.recent.short, inputs.recent.long]), (LEADS, 1))
    return np.hstack([pace_features(inputs), statistics])


def unsteadiness(inputs: ForecasterInputs) -> float:
    """Return a factor from 0 under a steady sky to 1 under a changing one, for slow readings.

    Even a clear sky may cloud over, so its expected value sinks as a reading ages, and would jump
    back with each new one. This factor gives up that small gain for a forecast without a sawtooth.
    """
    assert inputs.recent
    squared = inputs.recent.roughness**2
    return squared / (squared + _STEADY**2)


def steady_change(inputs: ForecasterInputs) -> Floats:
    """Continue a smooth trend of slow readings, which is mostly the clear-sky model's own error."""
    assert inputs.recent
    minutes = np.minimum(_LEADS + inputs.age + (inputs.span - 1) / 2, _LONGEST_TREND)
    slope = np.clip(inputs.recent.trend / inputs.span, -_STEEPEST_TREND, _STEEPEST_TREND)
    return np.asarray((1 - unsteadiness(inputs)) * slope * minutes)


def fast_features(inputs: ForecasterInputs) -> Floats:
    """Return the (1, feature) input for a sensor that gives several samples a minute."""
    assert inputs.recent and inputs.sub_minute is not None
    return np.hstack([inputs.sub_minute, inputs.recent.short])[None]


def sensor_history(inputs: ForecasterInputs) -> Prediction | None:
    """Predict the change that usually follows readings like the recent ones.

    One perceptron serves 1-minute means and another serves slower ones. A third adds what the last
    seconds of a fast sensor show.
    """
    if inputs.recent is None:
        return None
    if inputs.span > 1:
        usual = load_pretrained("sensor_slow")(slow_features(inputs))[:, 0]
        change = unsteadiness(inputs) * usual + steady_change(inputs)
    else:
        change = load_pretrained("sensor_history")(history_features(inputs))[0]
        change = change[inputs.horizons]
        if inputs.sub_minute is not None:
            change = change + load_pretrained("sensor_fast")(fast_features(inputs))[0]
    return Prediction.clipped(inputs.recent.latest + change)

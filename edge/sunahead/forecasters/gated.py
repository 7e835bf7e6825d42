"""Correcting the sensor's forecast by what the camera sees.

The correction is a weighted sum of a few terms, and a perceptron gives the weights. It reads only
the lead, the wind's speed and the sensor's own readings. One that also reads the camera's picture
of the sky gains more on the simulator, and loses on real cameras.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import lead_features, load_pretrained
from sunahead.forecasters.base import ForecasterInputs, Prediction
from sunahead.forecasters.history import RecentReadings
from sunahead.forecasters.sensor_history import sensor_history
from sunahead.motion.upwind import feature_columns

# The sensor's own anomalies. Against them, the camera's show what the sensor has not yet seen.
_SENSOR_ANOMALIES = ("previous", "mean_6", "mean_12")
_CONTEXT = ("log_minutes", "log_distance", "first_speed")
_RANGE_TO_DEVIATION = 0.35  # Twelve readings' deviation is about this share of their range.
_LEAST_VARIANCE = 1e-3  # No camera reads the clear-sky index better than about 0.03.
# The weights are penalised alike, so this factor lets the one term for the level have more say
# than each of the many anomalies.
_LEVEL_SCALE = 2.5


class CameraForecast(NamedTuple):
    """A forecast from the camera alone, with its estimate of the present and that one's anomaly."""

    clearsky_index: Floats
    now: float
    anomaly: float


class GatedInputs(NamedTuple):
    """The sensor's forecast, and the (lead, ...) terms and inputs of the perceptron."""

    base: Floats
    terms: Floats
    features: Floats


def level_share(recent: RecentReadings, camera: CameraForecast) -> float:
    """Return how far to move from the sensor's forecast toward the camera's, from 0 to 1.

    This is inverse-variance weighting. The sensor's variance is that of its last 12 readings, and
    the camera's is how far it is from the sensor, now and on average.
    """
    sensor = (_RANGE_TO_DEVIATION * (recent.highest - recent.lowest)) ** 2
    apart_now = camera.now - recent.latest
    apart_lately = apart_now - camera.anomaly - recent.reversion["mean_12"]
    return sensor / (sensor + (apart_now**2 + apart_lately**2) / 2 + _LEAST_VARIANCE)


def gated_inputs(
    inputs: ForecasterInputs, names: Sequence[str], camera: CameraForecast
) -> GatedInputs:
    """Gather what a correction by the named anomalies needs, from a sensor and a camera."""
    recent, (base, features) = inputs.each_minute, inputs.once(_base_and_features)
    assert recent and inputs.anomalies
    own = [np.full(LEADS, recent.reversion[name]) for name in _SENSOR_ANOMALIES]
    level = _LEVEL_SCALE * level_share(recent, camera) * (camera.clearsky_index - base)
    terms = np.array([*(inputs.anomalies[name] for name in names), *own, level]).T
    return GatedInputs(base, terms, features)


def _base_and_features(inputs: ForecasterInputs) -> tuple[Floats, Floats]:
    """Return the sensor's forecast and the perceptron's input, which every correction shares."""
    recent, sensor = inputs.each_minute, inputs.as_one_minute_means().once(sensor_history)
    assert recent and sensor and inputs.upwind is not None
    frame_age = inputs.upwind[0, feature_columns("minutes")].item()
    shared = [frame_age, recent.latest, recent.lowest, recent.highest, math.sqrt(recent.mean_step)]
    context = inputs.upwind.T[feature_columns(*_CONTEXT)]
    return sensor.clearsky_index, lead_features(context, shared)


def gated_forecast(name: str, given: GatedInputs | None) -> Prediction | None:
    """Run the named perceptron. Its outputs are each term's weight, and the expected error."""
    if given is None:
        return None
    outputs = load_pretrained(name)(given.features)
    correction = (outputs[:, :-1] * given.terms).sum(axis=1)
    return Prediction.clipped(given.base + correction, outputs[:, -1])

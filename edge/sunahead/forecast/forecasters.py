"""Every forecaster: a function from the evidence to 15 clear-sky indices, or to None."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.history import Recent
from sunahead.forecast.horizon import LEADS
from sunahead.heads import shipped
from sunahead.sky.index import MAX_INDEX


@dataclass(frozen=True)
class Evidence:
    """All that is known at one minute. What the sensor or the camera cannot give is None."""

    clear: Floats  # the measured quantity under a clear sky, now and at each lead
    sun_up: float  # the sine of the sun's elevation
    recent: Recent | None = None
    upwind: Floats | None = None  # (lead, feature)
    network: Floats | None = None  # its index now and at each lead


@dataclass(frozen=True)
class Prediction:
    """The index at each lead, and its expected absolute error if the forecaster has one."""

    index: Floats
    spread: Floats | None = None


Forecaster = Callable[[Evidence], Prediction | None]
Predictions = Mapping[str, Prediction]


def history_features(recent: Recent, sun_up: float) -> Floats:
    """One row."""
    return np.hstack([recent.short, recent.long, sun_up])[None]


def with_readings(rows: Floats, recent: Recent) -> Floats:
    """Each lead's features, followed by the last few readings'."""
    return np.hstack([rows, np.broadcast_to(recent.short, (LEADS, len(recent.short)))])


def network_features(network: Floats, recent: Recent) -> Floats:
    """For each lead: the network's change from its present, and its present error."""
    lead, change = np.arange(1, 1 + LEADS), network[1:] - network[0]
    present = np.broadcast_to([network[0] - recent.latest, change[0], change[-1]], (LEADS, 3))
    return with_readings(np.column_stack([np.log(lead), change, present]), recent)


def _persistence(known: Evidence) -> Prediction | None:
    """The measurement stays as it is."""
    if known.recent is None:
        return None
    return Prediction(known.recent.latest * known.clear[0] / np.maximum(known.clear[1:], 1e-6))


def _smart_persistence(known: Evidence) -> Prediction | None:
    """The clear-sky index stays as it is."""
    return None if known.recent is None else Prediction(np.full(LEADS, known.recent.latest))


def _sensor_history(known: Evidence) -> Prediction | None:
    """The change that usually follows the last two hours of readings."""
    if known.recent is None:
        return None
    change = shipped("sensor_history")(history_features(known.recent, known.sun_up))[0]
    return _bounded(known.recent.latest + change)


def _cloud_motion(known: Evidence) -> Prediction | None:
    """The cloud upwind of the sun, from the camera alone."""
    return None if known.upwind is None else _bounded(*shipped("cloud_motion")(known.upwind).T)


def _cloud_motion_and_sensor(known: Evidence) -> Prediction | None:
    """The change from the last reading that the cloud upwind brings."""
    if known.upwind is None or known.recent is None:
        return None
    change, spread = shipped("cloud_motion_sensor")(with_readings(known.upwind, known.recent)).T
    return _bounded(known.recent.latest + change, spread)


def _network(known: Evidence) -> Prediction | None:
    """The XceptionLSTM, from the camera alone."""
    return None if known.network is None else Prediction(known.network[1:])


def _network_and_sensor(known: Evidence) -> Prediction | None:
    """The change from the last reading, from the XceptionLSTM's outputs and the readings."""
    if known.network is None or known.recent is None:
        return None
    change = shipped("network_sensor")(network_features(known.network, known.recent))[:, 0]
    return _bounded(known.recent.latest + change)


def _bounded(index: Floats, spread: Floats | None = None) -> Prediction:
    return Prediction(np.clip(index, 0.0, MAX_INDEX), spread)


FORECASTERS: dict[str, Forecaster] = {
    "persistence": _persistence,
    "smart_persistence": _smart_persistence,
    "sensor_history": _sensor_history,
    "cloud_motion": _cloud_motion,
    "cloud_motion+sensor": _cloud_motion_and_sensor,
    "network": _network,
    "network+sensor": _network_and_sensor,
}


def predict(known: Evidence) -> Predictions:
    """The predictions of all forecasters that have their evidence."""
    return {name: made for name, forecaster in FORECASTERS.items() if (made := forecaster(known))}

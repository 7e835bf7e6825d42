"""The table of forecasters. To add one, write its function in a file and add a line here."""

from sunahead.forecasters.base import Forecaster, ForecasterInputs, Predictions, Source
from sunahead.forecasters.cloud_motion import cloud_motion, cloud_motion_with_sensor
from sunahead.forecasters.network import network, network_with_sensor
from sunahead.forecasters.persistence import persistence, smart_persistence
from sunahead.forecasters.sensor_history import sensor_history

# Each forecaster joins the blend of the source that it names. One that names none is only scored.
# The names are kept in learned state and shown by `evaluate`, so they must not change.
FORECASTERS: dict[str, tuple[Forecaster, Source | None]] = {
    "persistence": (persistence, "sensor"),
    "smart_persistence": (smart_persistence, None),  # Every blend predicts a change from this one.
    "sensor_history": (sensor_history, "sensor"),
    "cloud_motion": (cloud_motion, "camera"),
    "cloud_motion+sensor": (cloud_motion_with_sensor, "both"),
    "network": (network, "camera"),
    "network+sensor": (network_with_sensor, "both"),
}


def forecasters_of(source: Source) -> list[str]:
    """Return the names of the forecasters that join the blend of one source."""
    return [name for name, (_, joins) in FORECASTERS.items() if joins == source]


def predict(inputs: ForecasterInputs) -> Predictions:
    """Run every forecaster, and return the predictions of those that had their inputs."""
    return {
        name: prediction
        for name, (forecaster, _) in FORECASTERS.items()
        if (prediction := inputs.once(forecaster))
    }

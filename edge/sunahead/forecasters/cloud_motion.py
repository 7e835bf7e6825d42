"""Forecasts from the cloud that the wind is carrying toward the sun."""

from sunahead.core.mlp import load_pretrained
from sunahead.forecasters.anomalies import MOTION_ANOMALIES
from sunahead.forecasters.base import ForecasterInputs, Prediction
from sunahead.forecasters.gated import CameraForecast, GatedInputs, gated_forecast, gated_inputs


def cloud_motion(inputs: ForecasterInputs) -> Prediction | None:
    """Predict the clear-sky index from the sky upwind of the sun, with no sensor."""
    if inputs.upwind is None:
        return None
    clearsky_index, spread = load_pretrained("cloud_motion")(inputs.upwind).T
    return Prediction.clipped(clearsky_index, spread)


def cloud_motion_terms(inputs: ForecasterInputs) -> GatedInputs | None:
    """Gather how the sky upwind differs from what has just passed, if there is also a sensor."""
    if inputs.recent is None or not inputs.anomalies or not (alone := inputs.once(cloud_motion)):
        return None
    forecast = alone.clearsky_index
    own = CameraForecast(forecast, forecast[0], inputs.anomalies["cloud_motion"][0])
    return gated_inputs(inputs, MOTION_ANOMALIES, own)


def cloud_motion_with_sensor(inputs: ForecasterInputs) -> Prediction | None:
    """Correct the sensor's forecast by the sky upwind."""
    return gated_forecast("cloud_motion_sensor", cloud_motion_terms(inputs))

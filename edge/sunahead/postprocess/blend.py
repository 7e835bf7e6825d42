"""The online blend of the forecasters, for each lead.

It has two steps. The sensor's forecast never depends on the camera. The camera then adds a
correction, in proportion to how well its corrections have done: over days for each lead, and over
the last hours for all leads together. A useless camera therefore ends up adding nothing.

The members come from the table of forecasters. One with no starting weight starts at 0.
"""

from dataclasses import dataclass

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.times import MINUTE
from sunahead.forecasters.base import ForecasterInputs, Predictions
from sunahead.forecasters.gated import CameraForecast, level_share
from sunahead.forecasters.history import REVERSION_LEVELS
from sunahead.forecasters.last_seconds import LAST_SECONDS, last_seconds
from sunahead.forecasters.table import forecasters_of
from sunahead.postprocess.camera_blend import AnomalyCorrection, CameraAlone
from sunahead.postprocess.pending import PendingForecasts
from sunahead.postprocess.ridge import OnlineRidge
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX

# Half-lives, in minutes of daylight, of which a day has about 700. How a site's sky behaves changes
# with the season, how well a camera does with the weather, and dirt or dew can come within hours.
_SENSOR_HALF_LIFE, _CAMERA_HALF_LIFE, _TRUST_HALF_LIFE = 60 * 700, 5 * 700, 240
# Errors grow with lead, and so does their overlap from one minute to the next, so a longer lead
# needs more evidence before its weights move.
_ALPHA = np.arange(1, 1 + LEADS) ** 1.2
# Trust pools all leads and has few weights, so it may move within an hour of broken cloud.
_TRUST_ALPHA = np.array([0.4])
# Each camera forecaster was fitted to simulated skies as if it stood alone. They partly say the
# same, and a real camera is less sure, so all three real recordings do better with about half.
_CAMERA_START = {"cloud_motion+sensor": 0.4, "network+sensor": 0.5}
# The camera's own blend has learned this site's levels, so the result also moves toward it, by at
# most this share. It was chosen with the real recordings in view.
_TOWARD_CAMERA = 0.45
# The caps keep one lucky hour from amplifying a camera forecaster far beyond its own forecast.
_MAX_CAMERA_WEIGHT, _MAX_TRUST = 1.5, 1.1
# The last seconds say ever less about later leads, where their weights would only learn noise.
_FADING = 1 / np.arange(1, 1 + LEADS)
# A slow reading that moves the forecast by no more than the first clear-sky index is no news of a
# cloud. It is eased in by the second a minute, so that a controller sees no step every few minutes.
_SMALL_SURPRISE, _EASING = 0.05, 0.006
_SMALL_GHI = 30.0  # W/m². Under a low sun, the clear-sky model's own error comes to about this.


@dataclass(frozen=True)
class Blended:
    """The clear-sky index at each lead from each source, or None where its inputs are absent.

    `trust` runs from 0 to 1. It is the share of the camera's starting weight that is still in use.
    """

    sensor: Floats | None
    camera: Floats | None
    both: Floats | None
    trust: float


class Blend:
    """Each minute, call `learn` if there is a valid reading, and then `forecast`."""

    def __init__(self) -> None:
        self._sensor_members = forecasters_of("sensor")
        self._camera_members = forecasters_of("both")
        features = (*self._sensor_members, *REVERSION_LEVELS, "clear_sky", *LAST_SECONDS)
        start = {"sensor_history": 1.0}
        start |= {name: 0.0 for name in features if name not in start}
        self.sensor = OnlineRidge(start, _ALPHA, _SENSOR_HALF_LIFE)
        camera_start = {name: _CAMERA_START.get(name, 0.0) for name in self._camera_members}
        self.camera = OnlineRidge(camera_start, _ALPHA, _CAMERA_HALF_LIFE)
        self._full_weight = self.camera.stack(camera_start).sum()
        self.trust = OnlineRidge(dict.fromkeys(camera_start, 1.0), _TRUST_ALPHA, _TRUST_HALF_LIFE)
        self._previous: tuple[int, Floats] | None = None
        self.alone, self.anomalies = CameraAlone(), AnomalyCorrection()
        members = (len(self._camera_members),)
        self._sensor_pending = PendingForecasts(latest=(), features=(len(features),))
        self._camera_pending = PendingForecasts(sensor=(), corrections=members, weighted=members)

    def learn(self, minute: int, clearsky_index: float, weight: float) -> None:
        """Score the forecasts that were made for `minute`.

        `weight` is the square of the clear-sky value's share of full scale, so that the errors
        that are minimised are those in W/m² or kW.
        """
        self.alone.learn(minute, clearsky_index, weight)
        self.anomalies.learn(minute, clearsky_index, weight)
        due, valid = self._sensor_pending.due(minute)
        change = clearsky_index - due["latest"]
        self.sensor.learn(due["features"][:, None], change[:, None], weight * valid[:, None])
        due, valid = self._camera_pending.due(minute)
        if valid.any():
            error, weights = clearsky_index - due["sensor"], weight * valid
            self.camera.learn(due["corrections"][:, None], error[:, None], weights[:, None])
            self.trust.learn(due["weighted"][None], error[None], weights[None])

    def forecast(
        self, minute: int, inputs: ForecasterInputs, predictions: Predictions, *, valid: bool
    ) -> Blended:
        """Blend the predictions. With a `valid` latest reading, the outcome is learned from."""
        camera = self.alone.forecast(minute, inputs, predictions, valid=valid)
        if inputs.recent is None:
            return Blended(None, camera, None, 1.0)
        latest = inputs.recent.latest
        changes = _differences(predictions, self._sensor_members, latest)
        levels = {**inputs.recent.reversion, "clear_sky": 1 - latest}
        seconds = {name: value * _FADING for name, value in last_seconds(inputs.sub_minute).items()}
        features = self.sensor.stack({**changes, **levels, **seconds}).clip(
            -MAX_CLEARSKY_INDEX, MAX_CLEARSKY_INDEX
        )
        # The weights belong to the distance from the reading, which grows as a slow one ages.
        change = (features * self.sensor.weights()[inputs.horizons]).sum(axis=1)
        sensor = (latest + change).clip(0, MAX_CLEARSKY_INDEX)
        if inputs.span > 1:
            sensor = self._eased(minute, sensor, inputs.clear_sky[0])
        if valid and not inputs.age:
            self._sensor_pending.add(minute, latest=latest, features=features)
        if camera is None:
            return Blended(sensor, None, None, 0.0)

        corrections = self.camera.stack(_differences(predictions, self._camera_members, sensor))
        weights = self.camera.weights().clip(0, _MAX_CAMERA_WEIGHT)
        weighted = corrections * weights
        trust = self.trust.weights()[0].clip(0, _MAX_TRUST)
        if valid:
            self._camera_pending.add(
                minute, sensor=sensor, corrections=corrections, weighted=weighted
            )
        in_use = min(1.0, float((weights @ trust).sum() / self._full_weight))
        both = sensor + weighted @ trust
        if inputs.anomalies and inputs.each_minute:
            own = CameraForecast(camera, camera[0], inputs.anomalies["network_now"][0])
            both += _TOWARD_CAMERA * in_use * level_share(inputs.each_minute, own) * (camera - both)
        both = self.anomalies.corrected(minute, both, inputs, valid=valid)
        return Blended(sensor, camera, both, in_use)

    def _eased(self, minute: int, forecast: Floats, clear_ghi: float) -> Floats:
        """Limit a small change from the last minute's forecast. A large one passes at once."""
        if self._previous and self._previous[0] == minute - MINUTE:
            earlier = self._previous[1]
            change = forecast - np.append(earlier[1:], earlier[-1])
            if np.abs(change).max() <= max(_SMALL_SURPRISE, _SMALL_GHI / max(clear_ghi, 1)):
                forecast = np.maximum(forecast - change + change.clip(-_EASING, _EASING), 0)
        self._previous = minute, forecast
        return forecast


def _differences(
    predictions: Predictions, names: list[str], base: Floats | float
) -> dict[str, Floats]:
    """Subtract `base` from the prediction of each named forecaster that made one."""
    return {name: predictions[name].clearsky_index - base for name in names if name in predictions}

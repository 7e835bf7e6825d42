"""What a sensor teaches about one camera: how the clouds that it sees dim this site."""

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import load_blend_weights
from sunahead.forecasters.anomalies import ALL_ANOMALIES
from sunahead.forecasters.base import ForecasterInputs, Predictions
from sunahead.forecasters.table import forecasters_of
from sunahead.motion.upwind import feature_columns
from sunahead.postprocess.pending import PendingForecasts
from sunahead.postprocess.ridge import OnlineRidge
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX

# A camera's bias changes with its dirt and the season: the half-life is 20 days of daylight.
_HALF_LIFE = 20 * 700
# The camera's error lasts for hours, so it takes a few hours of readings to move its weights.
_ALONE_ALPHA = np.full(LEADS, 5.0)
# There are many anomalies, and they are small, so these weights move only over days of cloud.
_ANOMALY_ALPHA = 3 * np.arange(1, 1 + LEADS) ** 1.2


class _LearnedCorrection:
    """A regression for each lead, from named features to what a base forecast leaves over."""

    def __init__(self, start: dict[str, Floats | float], alpha: Floats) -> None:
        self.ridge = OnlineRidge(start, alpha, _HALF_LIFE)
        self._pending = PendingForecasts(base=(), features=(len(start),))

    def learn(self, minute: int, clearsky_index: float, weight: float) -> None:
        """Score the forecasts that were made for `minute`."""
        due, valid = self._pending.due(minute)
        if valid.any():
            error = clearsky_index - due["base"]
            self.ridge.learn(due["features"][:, None], error[:, None], weight * valid[:, None])

    def _apply(self, minute: int, base: Floats | float, features: Floats, valid: bool) -> Floats:
        if valid:
            self._pending.add(minute, base=base, features=features)
        total = base + (features * self.ridge.weights()).sum(axis=1)
        return np.asarray(total.clip(0, MAX_CLEARSKY_INDEX))


class CameraAlone(_LearnedCorrection):
    """Blends the forecasters that need no sensor.

    It learns while there is a sensor, and so is ready for when that fails. A forecaster with no
    fitted weight starts with an equal share.
    """

    def __init__(self) -> None:
        fitted, self._members = load_blend_weights("camera_blend"), forecasters_of("camera")
        start: dict[str, Floats | float] = {
            name: (len(fitted) * fitted[name] if name in fitted else 1) / len(self._members)
            for name in self._members
        }
        super().__init__(start | {"constant": 0.0, "cloud_cover": 0.0}, _ALONE_ALPHA)

    def forecast(
        self, minute: int, inputs: ForecasterInputs, predictions: Predictions, *, valid: bool
    ) -> Floats | None:
        """Return the blend, if there is a camera. With a `valid` reading, it is learned from."""
        if inputs.upwind is None or inputs.network is None:
            return None
        values = {
            name: predictions[name].clearsky_index if name in predictions else inputs.network[1:]
            for name in self._members
        }
        cover = inputs.upwind[:, feature_columns("cloud_cover")][:, 0]
        features = self.ridge.stack({**values, "constant": 1.0, "cloud_cover": cover})
        return self._apply(minute, 0.0, features, valid)


class AnomalyCorrection(_LearnedCorrection):
    """Learns what this camera's anomalies say beyond what the forecasters make of them."""

    def __init__(self) -> None:
        super().__init__(dict.fromkeys(ALL_ANOMALIES, 0.0), _ANOMALY_ALPHA)

    def corrected(
        self, minute: int, forecast: Floats, inputs: ForecasterInputs, *, valid: bool
    ) -> Floats:
        """Return the forecast with the learned correction added."""
        return self._apply(minute, forecast, self.ridge.stack(inputs.anomalies or {}), valid)

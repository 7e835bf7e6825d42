"""From the forecasters' predictions to one forecast with a band."""

from dataclasses import replace

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.forecast import Method
from sunahead.core.mlp import sigmoid
from sunahead.core.times import MINUTE
from sunahead.forecasters.base import ForecasterInputs, Source
from sunahead.forecasters.table import predict
from sunahead.postprocess.band_calibration import BandCalibrator
from sunahead.postprocess.bands import Band, predict_band
from sunahead.postprocess.blend import Blend
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.postprocess.track_record import TrackRecord
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX

# With less than this share of its starting weight, the camera is worth a technician's look.
DISTRUSTED_BELOW = 0.25

# Between slow readings the camera is taken to see half of the change, so the other half of the
# sensor's own band at the first lead is added in quadrature.
_INFILL_ERROR = 0.5
# No sensor checks the camera alone, and a real camera reads the sky's level less well than the
# simulated ones that the band was fitted to. This much clear-sky index is added in quadrature.
_UNCHECKED_CAMERA = 0.1
_UNCALIBRATED_CAMERA = 0.3  # With a guessed geometry it may be looking far from the sun.


class Postprocessor:
    """Blends the forecasters, and puts a calibrated band and ramp probabilities around them."""

    def __init__(self, ramp_threshold: float) -> None:
        self._ramp_threshold = ramp_threshold
        self._blend, self.track_record = Blend(), TrackRecord()
        self.ridges = {
            "sensor.blend": self._blend.sensor,
            "camera.blend": self._blend.camera,
            "camera.trust": self._blend.trust,
            "camera.alone": self._blend.alone.ridge,
            "camera.anomalies": self._blend.anomalies.ridge,
        }
        self._calibrators: dict[Method, BandCalibrator] = {
            "sensor": BandCalibrator(ramp_threshold),
            "camera+sensor": BandCalibrator(ramp_threshold),
            "camera": BandCalibrator(ramp_threshold),
        }

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays that it learns beside its `ridges`, by their stored names."""
        arrays: dict[str, Floats] = {"record": self.track_record.sums}
        for method, calibrator in self._calibrators.items():
            arrays[f"{method}.stretch"] = calibrator.log_scale
            arrays[f"{method}.today"] = calibrator.today
            arrays[f"{method}.ramp_bias"] = calibrator.ramp_bias
        return arrays

    def learn(
        self, end: int, span: int, clearsky_index: float, weight: float, bound: float | None = None
    ) -> None:
        """Score the forecasts for each of the `span` minutes before `end` against their mean.

        `weight` turns a squared error into shares of full scale. Where the reading was only a lower
        `bound`, `clearsky_index` is the estimate of the sky behind it.
        """
        for minute in range(end - (span - 1) * MINUTE, end + 1, MINUTE):
            self._blend.learn(minute, clearsky_index, weight)
            self.track_record.learn(minute, clearsky_index, weight, bound)
            for calibrator in self._calibrators.values():
                calibrator.learn(minute, clearsky_index, span)

    def forecast(
        self, blank: IndexForecast, inputs: ForecasterInputs, *, valid: bool, exact: bool
    ) -> IndexForecast:
        """Fill in a forecast from the inputs, which must hold readings, a frame or both.

        `valid` says that the forecast is to be scored when its minutes are measured. It is also
        learned from if the reading that it starts from is `exact`, and no lower bound.
        """
        predictions, minute, flags = predict(inputs), blank.minute, blank.flags
        blended = self._blend.forecast(minute, inputs, predictions, valid=valid and exact)

        def raw_band(source: Source, forecast: Floats) -> Band:
            return predict_band(source, forecast, inputs, predictions, self._ramp_threshold)

        # Each method's band learns all the time, so that it is ready if the other input fails.
        learn_from = inputs.recent.latest if inputs.recent and valid and exact else None
        if blended.camera is not None:
            raw = raw_band("camera", blended.camera)
            doubt = _UNCALIBRATED_CAMERA if "uncalibrated" in flags else _UNCHECKED_CAMERA
            raw = replace(raw, half_width=np.hypot(raw.half_width, doubt))
            band = self._calibrators["camera"].apply(minute, blended.camera, raw, learn_from)
        method: Method
        sensor_half_width = None
        if inputs.recent is None or blended.sensor is None:
            assert blended.camera is not None and inputs.network is not None
            method, forecast, now = "camera", blended.camera, float(inputs.network[0])
        else:
            method, forecast, now = "sensor", blended.sensor, inputs.recent.latest
            raw = raw_band("sensor", forecast)
            band = self._calibrators[method].apply(minute, forecast, raw, learn_from)
            sensor_half_width = band.half_width
            if blended.both is not None:
                method, forecast = "camera+sensor", blended.both
                with_camera = raw_band("both", forecast)
                if inputs.filled:
                    now += blended.trust * (inputs.filled.latest - now)
                    widened = np.hypot(with_camera.half_width, _INFILL_ERROR * raw.half_width[0])
                    with_camera = replace(with_camera, half_width=widened)
                raw = raw.toward(with_camera, blended.trust)
                band = self._calibrators[method].apply(minute, forecast, raw, learn_from)
                flags = [*flags, "camera_distrusted"] if blended.trust < DISTRUSTED_BELOW else flags
        low, high = (forecast[:, None] + band.half_width * (-1, 1)).clip(0, MAX_CLEARSKY_INDEX).T
        if valid:
            assert inputs.recent
            self.track_record.add(minute, forecast, low, high, inputs.recent.latest)
        members = {name: prediction.clearsky_index for name, prediction in predictions.items()}
        blends = {"sensor_only": blended.sensor, "camera_only": blended.camera}
        members |= {name: values for name, values in blends.items() if values is not None}
        return replace(
            blank,
            method=method,
            flags=flags,
            clearsky_index=forecast,
            low=low,
            high=high,
            ramp=sigmoid(band.ramp_log_odds),
            now=now,
            members=members,
            sensor_half_width=sensor_half_width,
        )

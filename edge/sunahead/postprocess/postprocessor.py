"""From the forecasters' predictions to one forecast with a band."""

from msgspec.structs import replace

from sunahead.core.arrays import Floats
from sunahead.core.forecast import Method
from sunahead.core.mlp import sigmoid
from sunahead.core.times import MINUTE
from sunahead.forecasters.base import ForecasterInputs, Source
from sunahead.forecasters.table import predict
from sunahead.postprocess.band_calibration import METHODS, BandCalibrator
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
        self._calibrator = BandCalibrator(ramp_threshold)

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays that it learns beside its `ridges`, by their stored names."""
        arrays: dict[str, Floats] = {"record": self.track_record.sums}
        for place, method in enumerate(METHODS):
            arrays[f"{method}.stretch"] = self._calibrator.log_scale[place]
            arrays[f"{method}.today"] = self._calibrator.today[place]
            arrays[f"{method}.ramp_bias"] = self._calibrator.ramp_bias[place]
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
            self._calibrator.learn(minute, clearsky_index, span)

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
        forecasts: dict[Method, tuple[Floats, Band]] = {}
        if blended.camera is not None:
            raw = raw_band("camera", blended.camera)
            doubt = _UNCALIBRATED_CAMERA if "uncalibrated" in flags else _UNCHECKED_CAMERA
            forecasts["camera"] = blended.camera, raw.widened(doubt)
        method: Method
        if inputs.recent is None or blended.sensor is None:
            assert inputs.network is not None
            method, now = "camera", float(inputs.network[0])
        else:
            method, now, raw = "sensor", inputs.recent.latest, raw_band("sensor", blended.sensor)
            forecasts[method] = blended.sensor, raw
            if blended.both is not None:
                method, with_camera = "camera+sensor", raw_band("both", blended.both)
                if inputs.filled:
                    now += blended.trust * (inputs.filled.latest - now)
                    with_camera = with_camera.widened(_INFILL_ERROR * raw.half_width[0])
                forecasts[method] = blended.both, raw.toward(with_camera, blended.trust)
                flags = [*flags, "camera_distrusted"] if blended.trust < DISTRUSTED_BELOW else flags
        learn_from = inputs.recent.latest if inputs.recent and valid and exact else None
        bands = self._calibrator.apply(minute, forecasts, learn_from)
        forecast, band = forecasts[method][0], bands[method]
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
            sensor_half_width=bands["sensor"].half_width if "sensor" in bands else None,
        )

"""Everything that learns on the device, behind two calls."""

from dataclasses import replace

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.bands import Band, band
from sunahead.forecast.blend import Blend
from sunahead.forecast.calibration import Calibration
from sunahead.forecast.forecasters import Evidence, predict
from sunahead.forecast.outlook import Outlook
from sunahead.forecast.record import Method
from sunahead.forecast.track_record import TrackRecord
from sunahead.heads import sigmoid
from sunahead.sky.index import MAX_INDEX

DISTRUSTED_BELOW = 0.25

_HELD_WIDENING = 1.5  # of the band, while an old reading stands in for a missing one
# No sensor checks the camera alone, and a real camera reads the sky's level less well than the
# simulated ones that the band was fitted to. This much clear-sky index is added for that.
_UNCHECKED_CAMERA = 0.1


class Fusion:
    """Blends the forecasters, and puts a calibrated band and ramp chances around the result."""

    def __init__(self, ramp_threshold: float) -> None:
        self._ramp = ramp_threshold
        self._blend, self.record = Blend(), TrackRecord()
        self._calibrations: dict[Method, Calibration] = {
            "sensor": Calibration(ramp_threshold),
            "camera+sensor": Calibration(ramp_threshold),
        }

    def learned(self) -> dict[str, Floats]:
        """All that has been learned, as the live arrays. Those named `camera...` need the model."""
        arrays = {
            "sensor.blend": self._blend.sensor.sums,
            "camera.blend": self._blend.camera.sums,
            "camera.trust": self._blend.trust.sums,
            "record": self.record.sums,
        }
        for method, calibration in self._calibrations.items():
            arrays[f"{method}.stretch"] = calibration.stretch
            arrays[f"{method}.ramp_bias"] = calibration.ramp_bias
        return arrays

    def forget_camera(self) -> None:
        """What was learned of one model's forecasts says nothing of another's."""
        fresh = Fusion(self._ramp).learned()
        for name, live in self.learned().items():
            if name.startswith("camera"):
                live[...] = fresh[name]

    def learn(self, minute: int, index: float, weight: float) -> None:
        """Take in a sound reading. `weight` turns its squared error into shares of full scale."""
        self._blend.learn(minute, index, weight)
        self.record.learn(minute, index, weight)
        for calibration in self._calibrations.values():
            calibration.learn(minute, index)

    def forecast(self, blank: Outlook, known: Evidence, *, sound: bool, held: bool) -> Outlook:
        """Fill in an outlook. `sound` and `held` describe this minute's reading."""
        made, minute, flags = predict(known), blank.minute, blank.flags
        blended = self._blend.forecast(minute, known, made, keep=sound)
        method: Method
        if known.recent is None or blended.sensor is None:
            assert blended.camera is not None and known.network is not None
            method, index, now = "camera", blended.camera, float(known.network[0])
            raw = band("camera", index, known, made, self._ramp)
            final = Band(np.hypot(raw.reach, _UNCHECKED_CAMERA), raw.ramp)
        else:
            method, index, now = "sensor", blended.sensor, known.recent.latest
            raw = band("sensor", index, known, made, self._ramp)
            # The sensor's own band learns all the time, so that it is ready if the camera fails.
            final = self._calibrations[method].apply(minute, index, raw, now if sound else None)
            if blended.both is not None:
                method, index = "camera+sensor", blended.both
                raw = raw.toward(band("both", index, known, made, self._ramp), blended.trust)
                final = self._calibrations[method].apply(minute, index, raw, now if sound else None)
                flags = [*flags, "camera_distrusted"] if blended.trust < DISTRUSTED_BELOW else flags
            if held:
                final = Band(final.reach * _HELD_WIDENING, final.ramp)
        low, high = np.clip(index[:, None] + final.reach * (-1, 1), 0, MAX_INDEX).T
        if sound:
            self.record.note(minute, index, low, high, now)
        parts = {name: prediction.index for name, prediction in made.items()}
        blends = {"sensor_only": blended.sensor, "camera_only": blended.camera}
        parts |= {name: values for name, values in blends.items() if values is not None}
        outlook = replace(blank, method=method, flags=flags, now=now, parts=parts)
        return replace(outlook, index=index, low=low, high=high, ramp=sigmoid(final.ramp))

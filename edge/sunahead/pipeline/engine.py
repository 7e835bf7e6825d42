"""One minute's step: a frame and readings in, a forecast of the clear-sky index out."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from sunahead.config.site import Camera, Site
from sunahead.core.arrays import Array, Floats
from sunahead.core.frame import Frame, FrameFault
from sunahead.core.horizon import LEADS, MIN_ELEVATION, MIN_SCORED_ELEVATION
from sunahead.core.reading import Reading, ReadingFault
from sunahead.core.stopwatch import Stopwatch
from sunahead.imaging.clear_sky_library import ClearSkyLibrary
from sunahead.pipeline.camera import CameraFeatures, CameraPipeline
from sunahead.pipeline.control import ControlStage
from sunahead.pipeline.inputs import forecaster_inputs
from sunahead.pipeline.plant import with_power
from sunahead.pipeline.position import PositionCheck
from sunahead.pipeline.sensors import SensorFeatures, SensorPipeline
from sunahead.pipeline.unplaced import unplaced_forecast
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.postprocess.learned_plant import LearnedPlant
from sunahead.postprocess.path_minimum import (
    at_fitted_threshold,
    path_features,
    predict_path_minimum,
)
from sunahead.postprocess.postprocessor import Postprocessor
from sunahead.postprocess.power import PowerForecast
from sunahead.runtimes.model import Model
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX
from sunahead.solar.sun import ClearSky, SunTable

_SCORED_COS_ZENITH = math.sin(math.radians(MIN_SCORED_ELEVATION))
# The forecast with no inputs: about the mean, p10 and p90 of the simulated skies' clear-sky index.
_CLIMATOLOGY = np.outer((0.75, 0.2, 1.1), np.ones(LEADS))


class Engine:
    """Joins the camera's pipeline, the sensors' pipeline, the postprocessor, plant and control.

    Without a model, or without a `[camera]` section, it forecasts from the sensor alone.
    `latest_inputs` are the last step's readings and the camera's estimate, as `recall` takes them.
    """

    def __init__(
        self,
        site: Site,
        sun: SunTable,
        model: Model | None = None,
        mask: Array | None = None,
    ) -> None:
        self.site, self._sun = site, sun
        self.stopwatch = Stopwatch()
        self.postprocessor = Postprocessor(site.forecast.ramp_threshold)
        self.model_name = model.name if model else None
        self._library, self._camera = ClearSkyLibrary(), None
        if site.camera and model:
            self._camera = CameraPipeline(
                site.camera, mask, model, sun, self.stopwatch, self._library
            )
        self._plant = LearnedPlant(sun, site.plant) if site.plant else None
        self.sensors = SensorPipeline(sun, self._plant)
        self._control, self.position = ControlStage(site), PositionCheck(sun)
        self._last_sensors: SensorFeatures | None = None
        self.latest_inputs: tuple[Sequence[Reading | ReadingFault], float | None] = (), None
        self._ridges = self.postprocessor.ridges | {"camera.infill": self.sensors.infill.gain}

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays of all that is learned, by the names that the state file uses.

        Those whose names begin with `camera` hold only for one model and one geometry, and those
        that begin with `plant` only for one description of the plant.
        """
        arrays: dict[str, Floats] = {name: ridge.sums for name, ridge in self._ridges.items()}
        for part in (self.postprocessor, self._plant, self._library, self._control, self.position):
            arrays |= part.learned() if part else {}
        return arrays

    def feature_names(self) -> dict[str, tuple[str, ...]]:
        """Return the names of the features in each learned array that belongs to a regression."""
        return {name: ridge.feature_names for name, ridge in self._ridges.items()}

    def use(self, model: Model) -> None:
        """Go on with another model."""
        if self._camera:
            self._camera.use(model)
        if model.name != self.model_name:
            self._forget_camera()
        self.model_name = model.name

    def calibrate(self, camera: Camera, mask: Array | None) -> None:
        """Go on with another geometry. If it is far from the old one, forget what that taught."""
        if self._camera and self._camera.calibrate(camera, mask):
            self._forget_camera()

    def forget_frames(self) -> None:
        """Empty the window of frames."""
        if self._camera:
            self._camera.forget()

    def wants_frame(self, minute: int) -> bool:
        """Return whether there is a camera, and the sun is high enough or the night is in doubt."""
        return self._camera is not None and (
            90 - self._sun.sun(minute).apparent_zenith >= MIN_ELEVATION
            or self.position.wants_look(minute)
        )

    def recall(self, minute: int, readings: Sequence[Reading], camera: float | None) -> None:
        """Follow the readings of a minute from before a restart, without forecasting from them."""
        marked = self._control.marked(minute, readings)
        self.position.step(minute, marked)
        if not self.position.reason:
            self.sensors.step(minute, marked, camera)

    def step(
        self,
        minute: int,
        frame: Frame | FrameFault | None,
        readings: Sequence[Reading | ReadingFault] = (),
        earlier_frames: Sequence[Frame] = (),
    ) -> IndexForecast:
        """Forecast from the inputs of the minute that ends at `minute`.

        A `frame` of None stands for a camera that is absent or resting.
        """
        readings = self._control.marked(minute, readings)
        self.latest_inputs = readings, None
        clear = self._sun.minute_means_from(minute, 1 + LEADS)
        looks = frame is not None and self.position.wants_look(minute)
        self.position.step(minute, readings, frame if looks and isinstance(frame, Frame) else None)
        if self.position.reason:
            return self._unplaced(minute, clear, None if looks else frame)
        if not clear.ghi.any():
            self.sensors.step(minute, readings, None)  # The sensors' pace is known by dawn.
            return self._control.finish(self._night(minute, clear))
        cos_zenith, flags = float(clear.up[0]), list[str]()
        sky: CameraFeatures | None = None
        if self._camera and frame is not None:
            sky, flags = self._camera.step(minute, frame, earlier_frames, cos_zenith)
            self.position.add_camera(minute, flags, self._camera.fits_position)
        elif cos_zenith < math.sin(math.radians(MIN_ELEVATION)):
            flags.append("low_sun")
        with self.stopwatch("blend"):
            self.latest_inputs = readings, float(sky.network[0]) if sky else None
            sensors = self.sensors.step(minute, *self.latest_inputs)
            self._last_sensors = sensors
            mean, low, high = _CLIMATOLOGY.copy()
            forecast = IndexForecast(
                *(minute, clear, "climatology", flags + sensors.flags, mean, low, high),
                readings=sensors.readings,
                samples=sensors.samples,
                standing=sensors.standing,
            )
            if sensors.sky or sky:
                forecast = self._blended(forecast, sensors, sky)
            if self._plant:
                forecast = with_power(forecast, self._plant, sensors)
            forecast = self._control.finish(forecast)
        if sky:
            forecast = replace(
                forecast, frame_at=sky.frame_at, cloud_cover=sky.cloud_cover, winds=sky.winds
            )
        return forecast

    @property
    def cloud(self) -> Floats | None:
        """The chance of cloud at each pixel of the newest usable frame, in the sun layout."""
        return self._camera.cloud if self._camera else None

    def without_camera(self, forecast: IndexForecast) -> IndexForecast:
        """Return the last step's `forecast` with the expected values that the sensors alone give.

        It is for scoring the camera's worth, and changes nothing that is learned.
        """
        if forecast.method != "camera+sensor":
            return forecast
        sensors, half_width = self._last_sensors, forecast.sensor_half_width
        assert sensors and sensors.recent and sensors.sky and half_width is not None
        mean, now = forecast.members["sensor_only"], sensors.recent.latest
        low, high = np.clip(mean[:, None] + half_width * (-1, 1), 0, MAX_CLEARSKY_INDEX).T
        if hidden := sensors.sky.hidden:
            low, high = np.minimum(low, hidden.low), np.maximum(high, hidden.high)
        blind = replace(
            forecast, clearsky_index=mean, low=low, high=high, now=now, path_minimum=None
        )
        if self._plant and "power_kw" in forecast.standing:
            return with_power(blind, self._plant, sensors)
        return replace(blind, power=None)  # No meter could score it.

    def _forget_camera(self) -> None:
        """Reset what was learned of the camera, which says nothing of another model or lens."""
        for name, array in self.learned().items():
            if name.startswith("camera"):
                array[...] = 0

    def _unplaced(
        self, minute: int, clear: ClearSky, frame: Frame | FrameFault | None
    ) -> IndexForecast:
        """Forecast while the position is suspect, passing by every part that learns."""
        forecast = unplaced_forecast(
            minute, clear, self.position.sensors, self.site.plant, expected=self.sensors.expected
        )
        if self._camera and frame is not None:
            flags = self._camera.watch(frame)
            self.position.add_camera(minute, flags, self._camera.fits_position)
            forecast = replace(forecast, flags=forecast.flags + flags)
        return self._control.finish(forecast)

    def _night(self, minute: int, clear: ClearSky) -> IndexForecast:
        zero, never = np.zeros(LEADS), np.zeros((LEADS, 2))
        power = PowerForecast(*np.zeros((3, 1 + LEADS))) if self._plant else None
        return IndexForecast(
            minute, clear, "climatology", ["night"], zero, zero, zero, never, 0.0, power
        )

    def _blended(
        self, blank: IndexForecast, sensors: SensorFeatures, sky: CameraFeatures | None
    ) -> IndexForecast:
        """Learn from any new reading, and then forecast from the readings, the frames or both."""
        measured, cos_zenith = sensors.sky, float(blank.clear.up[0])
        hidden = measured.hidden if measured else None
        if measured and sensors.is_new and measured.cos_zenith > _SCORED_COS_ZENITH:
            self.postprocessor.learn(
                measured.reading.time,
                measured.reading.span,
                measured.clearsky_index,
                measured.weight,
                hidden.bound if hidden else None,
            )
        inputs = forecaster_inputs(blank.clear, sensors, sky)
        valid = bool(measured) and not sensors.overdue and cos_zenith > _SCORED_COS_ZENITH
        forecast = self.postprocessor.forecast(blank, inputs, valid=valid, exact=not hidden)
        assert forecast.now is not None and forecast.ramp is not None
        features = path_features(
            forecast.now,
            np.array([forecast.low, forecast.clearsky_index, forecast.high]),
            at_fitted_threshold(forecast.ramp, self.site.forecast.ramp_threshold),
            blank.clear.ghi[1:],
            has_camera=sky is not None,
        )
        lowest = predict_path_minimum(features)
        if hidden:  # Only the bound is known, so the floor claims no more than that.
            low, high = np.minimum(forecast.low, hidden.low), np.maximum(forecast.high, hidden.high)
            forecast, lowest = replace(forecast, low=low, high=high), lowest.clip(max=hidden.bound)
        return replace(forecast, path_minimum=lowest)

"""The forecaster as a whole: a frame and a reading in, an outlook out. It does no I/O."""

from dataclasses import replace

import numpy as np

from sunahead.arrays import Array
from sunahead.cameras.source import Frame, FrameFault
from sunahead.forecast.forecasters import Evidence
from sunahead.forecast.fusion import Fusion
from sunahead.forecast.history import History
from sunahead.forecast.horizon import LEADS, LOWEST_SUN, SCORED_SUN
from sunahead.forecast.outlook import Outlook
from sunahead.forecast.watch import Sight, Watch
from sunahead.runtimes.model import Model
from sunahead.sensors.quality import QualityCheck, Verdict
from sunahead.sensors.reading import Reading, ReadingFault
from sunahead.site import Camera, Site
from sunahead.sky.index import Quantity, clear_sky_index, full_scale, reference
from sunahead.sky.sun import ClearSky, SunTable
from sunahead.stopwatch import Stopwatch
from sunahead.times import MINUTE

_HOLD = 2  # minutes for which the last reading stands in for missing ones
_OFFSETS = MINUTE * np.arange(1 + LEADS)
# With no evidence: about the mean, p10 and p90 of the simulated skies' clear-sky index.
_CLIMATOLOGY = (0.75, 0.2, 1.1)


class Engine:
    """Without a model, or without a `[camera]` section, it forecasts from the sensor alone."""

    def __init__(
        self,
        site: Site,
        sun: SunTable,
        model: Model | None = None,
        mask: Array | None = None,
    ) -> None:
        self.site, self._sun = site, sun
        self.stopwatch = Stopwatch()
        self.fusion = Fusion(site.forecast.ramp_threshold)
        self.model_name = model.name if model else None
        self._watch = None
        if site.camera and model:
            self._watch = Watch(site.camera, mask, model, sun, self.stopwatch)
        self._quality, self._history = QualityCheck(site.plant), History()
        self._quantity: Quantity = "ghi"

    def use(self, model: Model) -> None:
        """Go on with another model."""
        if self._watch:
            self._watch.use(model)
        if model.name != self.model_name:
            self.fusion.forget_camera()
        self.model_name = model.name

    def calibrate(self, camera: Camera, mask: Array | None) -> None:
        """Go on with another geometry. What was learned of the camera was learned of the old."""
        if self._watch:
            self._watch.calibrate(camera, mask)
            self.fusion.forget_camera()

    def forget_frames(self) -> None:
        """Empty the frame window."""
        if self._watch:
            self._watch.forget()

    def wants_frame(self, minute: int) -> bool:
        """Whether the sun is high enough for the camera."""
        return self._watch is not None and 90 - self._sun.sun(minute).apparent_zenith >= LOWEST_SUN

    def step(
        self, minute: int, frame: Frame | FrameFault | None, reading: Reading | ReadingFault | None
    ) -> Outlook:
        """None stands for a camera that is absent or resting, or a sensor that is absent."""
        clear = self._sun.minute_means(minute + _OFFSETS)
        if not clear.ghi.any():
            zero, never = np.zeros(LEADS), np.zeros((LEADS, 2))
            return Outlook(minute, clear, "climatology", ["night"], zero, zero, zero, never, 0.0)
        sun_up = float(clear.up[0])
        sight: Sight | None = None
        flags: list[str] = []
        if self._watch and frame is not None:
            sight, flags = self._watch.step(minute, frame, sun_up)
        elif sun_up < np.sin(np.radians(LOWEST_SUN)):
            flags.append("low_sun")
        with self.stopwatch("blend"):
            verdict = self._quality.judge(minute, reading, clear)
            flags += [verdict.fault] if verdict.fault else []
            sound = self._take(minute, verdict, clear)
            known = Evidence(
                reference(clear, self._quantity),
                sun_up,
                self._history.recent(minute, _HOLD),
                sight.upwind if sight else None,
                sight.network if sight else None,
            )
            index, low, high = np.tile(_CLIMATOLOGY, (LEADS, 1)).T
            outlook = Outlook(minute, clear, "climatology", flags, index, low, high)
            if known.recent or sight:
                outlook = self.fusion.forecast(
                    outlook, known, sound=sound, held=not verdict.reading
                )
        if sight:
            outlook = replace(
                outlook, frame_at=sight.frame_at, cover=sight.cover, winds=sight.winds
            )
        return replace(outlook, reading=verdict.reading)

    def _take(self, minute: int, verdict: Verdict, clear: ClearSky) -> bool:
        """Add a usable reading to the history. Returns whether it was sound and learned from."""
        if verdict.reading is None:
            if verdict.fault in ("measurement_stuck", "measurement_curtailed"):
                self._history.clear()  # the readings before it were already false
            return False
        quantity, plant = verdict.reading.quantity, self.site.plant
        index = float(clear_sky_index(np.array(verdict.reading.value), clear, quantity, plant)[0])
        if np.isnan(index):
            return False
        if quantity != self._quantity:
            self._quantity = quantity
            self._history.clear()
        self._history.add(minute, index)
        sound = not verdict.suspect and bool(clear.up[0] > np.sin(np.radians(SCORED_SUN)))
        if sound:
            scale = float(reference(clear, quantity)[0]) / full_scale(quantity, plant)
            self.fusion.learn(minute, index, scale**2)
        return sound

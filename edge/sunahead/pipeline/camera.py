"""The camera's part of a cycle: from each minute's frame to the forecasters' inputs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from sunahead.config.site import Camera
from sunahead.core.arrays import Array, Floats
from sunahead.core.frame import Frame, FrameFault
from sunahead.core.frame_limits import Exposure
from sunahead.core.horizon import MAX_REPEATS, WINDOW
from sunahead.core.stopwatch import Stopwatch
from sunahead.core.times import MINUTE
from sunahead.forecasters.anomalies import Anomalies, AnomalyTracker
from sunahead.imaging.clear_sky_library import ClearSkyLibrary
from sunahead.imaging.cloud_map import cloud_map, shows_sky
from sunahead.imaging.drift import UNUSABLE_DEGREES, DriftMonitor
from sunahead.imaging.exposure import is_worth_matching, match_exposure
from sunahead.imaging.frame_check import FrameCheck
from sunahead.imaging.lens import Lens, degrees_apart
from sunahead.imaging.view import Layout, Viewer
from sunahead.motion.continuity import ContinuityCheck
from sunahead.motion.sky_plane import sky_plane
from sunahead.motion.tracker import MotionTracker
from sunahead.motion.upwind import Upwind
from sunahead.motion.winds import Wind
from sunahead.runtimes.model import Model
from sunahead.runtimes.stream import ModelError, NetworkStream
from sunahead.solar.sun import SunTable

log = logging.getLogger(__name__)

# Degrees. The sun's glare is wider than this, so the forecasters hardly notice such a change.
_SMALL_RECALIBRATION = 4.0
_ANY_SIZE = (1000, 1000)  # This stands in while neither the site file nor a frame has given a size.


@dataclass(frozen=True)
class CameraFeatures:
    """All that is derived from the camera for one issue time."""

    frame_at: float  # The time of the newest usable frame.
    cloud_cover: float  # The cloudy share of the visible sky, from 0 to 1.
    upwind: Floats  # The (lead, feature) description of the sky upwind of the sun.
    network: Floats  # The network's clear-sky index, now and at each lead.
    winds: tuple[Wind, ...]  # The wind of each cloud layer, the stronger first.
    anomalies: Anomalies  # The features less their recent means.


class CameraPipeline:
    """Checks each minute's frame, and feeds it to the network and to cloud motion.

    The anomalies need fitted weights, so the recipe that fits those turns `with_anomalies` off.
    """

    def __init__(
        self,
        camera: Camera,
        mask: Array | None,
        model: Model,
        sun: SunTable,
        stopwatch: Stopwatch,
        library: ClearSkyLibrary,
        *,
        with_anomalies: bool = True,
    ) -> None:
        self._with_anomalies = with_anomalies
        self._sun, self._stopwatch, self._library = sun, stopwatch, library
        self._network = NetworkStream(model)
        self.motion, self._upwind, self._anomalies = MotionTracker(), Upwind(), AnomalyTracker()
        self._continuity = ContinuityCheck()
        self._model_failing = False
        self._minute = self._first_minute = 0
        self._frame_at: float | None = None
        self._exposure: Exposure | None = None  # That of the first frame of the sequence.
        self._cloud_cover = 0.0
        self.cloud: Floats | None = None  # `CloudMap.cloud` of the newest usable frame.
        self._camera, self._size = camera, camera.size
        self.calibrate(camera, mask)

    def calibrate(self, camera: Camera, mask: Array | None) -> bool:
        """Switch to this geometry and mask, and forget the frames seen with the old ones.

        Return whether the sky has moved so far in the view that what was learned no longer holds.
        """
        size = self._size or camera.size or _ANY_SIZE
        moved = degrees_apart(Lens.of(self._camera, size), Lens.of(camera, size))
        self._camera, self._mask, self._uncalibrated = camera, mask, not camera.calibrated
        self._set_frame_size(camera.size)
        self.forget()
        return not moved <= _SMALL_RECALIBRATION

    def _set_frame_size(self, size: tuple[int, int] | None) -> None:
        """Rebuild all that depends on the geometry, for frames of this (width, height).

        If the site file states no size, its pixel values refer to the frame as the camera took it,
        and not as it was reduced.
        """
        camera, mask, self._size = replace(self._camera, size=size), self._mask, size
        self._viewer, self._check = Viewer(camera, mask), FrameCheck(camera, mask)
        self._drift = DriftMonitor(camera, mask)

    def step(
        self, minute: int, frame: Frame | FrameFault, earlier: Sequence[Frame], cos_zenith: float
    ) -> tuple[CameraFeatures | None, list[str]]:
        """Take in the minute's frames, and return the camera's features and their flags.

        The features are None if no usable frame is recent enough, if the frames cannot be trusted,
        or if the model fails.
        """
        try:
            features, flags = self._step(minute, frame, earlier, cos_zenith)
        except ModelError as error:
            if not self._model_failing:
                log.warning("The model %s failed: %s", self._network.model.name, error)
            self._model_failing = True
            self.forget()
            return None, ["model_failed"]
        self._model_failing = self._model_failing and features is None
        return features, flags

    def watch(self, frame: Frame | FrameFault) -> list[str]:
        """Only check the frame and follow the sun, and return the flags. Nothing is learned."""
        self.forget()
        if not isinstance(frame, Frame):
            return [frame]
        if self._camera.size is None and frame.size != self._size:
            self._set_frame_size(frame.size)
        if fault := self._check.fault(frame.rgb):
            return [fault]
        self._drift.add(frame.time, self._sun.sun(frame.time), frame.rgb)
        return ["camera_moved"] if self._drift.degrees else []

    @property
    def fits_position(self) -> bool | None:
        """What the sun's place in the recent frames says of the site's position, if anything."""
        return self._drift.fits_position

    def use(self, model: Model) -> None:
        """Switch to another model, and keep the recent frames if it can read them."""
        self._anomalies = AnomalyTracker()
        if not self._network.use(model):
            self.forget()

    def forget(self) -> None:
        """Drop the recent frames, so that the next one starts a new sequence."""
        self._network.clear()
        if self._frame_at is not None:
            self.motion, self._upwind = MotionTracker(), Upwind()
            self._anomalies, self._frame_at = AnomalyTracker(), None

    def _step(
        self, minute: int, frame: Frame | FrameFault, earlier: Sequence[Frame], cos_zenith: float
    ) -> tuple[CameraFeatures | None, list[str]]:
        """Do the work of `step`, and let a `ModelError` through."""
        too_old = (
            self._frame_at is not None and minute - self._frame_at >= (MAX_REPEATS + 1) * MINUTE
        )
        if minute != self._minute + MINUTE or too_old:
            self.forget()
        self._minute = minute
        fault = self._add_frames(frame, earlier) if isinstance(frame, Frame) else frame
        flags = [fault] if fault else []
        if self._frame_at is None:
            return None, flags
        if fault:
            self._network.repeat()
        if self._continuity.is_disordered(self.motion.winds[0]):
            return None, [*flags, "frames_disordered"]
        if self._drift.degrees:
            flags.append("camera_moved")
            if self._drift.degrees > UNUSABLE_DEGREES:
                return None, flags
        if minute - self._first_minute < (WINDOW - 1) * MINUTE:
            flags.append("warming_up")
        if self._uncalibrated:
            flags.append("uncalibrated")
        with self._stopwatch("temporal"):
            network = self._network.forecast()
        with self._stopwatch("upwind"):
            upwind = self._upwind.features(minute, cos_zenith, self.motion.predictability)
            anomalies: Anomalies = {}
            if self._with_anomalies:
                anomalies = self._anomalies.step(upwind, network, is_new=not fault)
        return CameraFeatures(
            self._frame_at, self._cloud_cover, upwind, network, self.motion.winds, anomalies
        ), flags

    def _add_frames(self, frame: Frame, earlier: Sequence[Frame]) -> str | None:
        """Take in a minute's frames, or return the flag that says why its newest is unusable.

        The earlier ones serve only to follow the wind.
        """
        if self._camera.size is None and frame.size != self._size:
            self._set_frame_size(frame.size)
        sun, layout = self._sun.sun(frame.time), self._network.model.preprocessing.layout
        if not is_worth_matching(frame.rgb, frame.exposure, self._exposure):
            self.forget()
        if self._frame_at is None:
            self._exposure = frame.exposure
        with self._stopwatch("view"):
            small = self._viewer.shrink(frame.rgb)
            rgb = match_exposure(small, frame.exposure, self._exposure)
            layouts: tuple[Layout, ...] = ("sun",) if layout == "sun" else (layout, "sun")
            views = {name: self._viewer.view(rgb, sun, name).pixels for name in layouts}
        if not shows_sky(views["sun"]):
            return "frame_blank"
        with self._stopwatch("check"):
            if fault := self._check.fault(frame.rgb):
                return fault
            self._drift.add(frame.time, sun, frame.rgb)
        with self._stopwatch("encode"):
            self._network.add(views[layout])
        with self._stopwatch("cloud_map"):
            clouds = cloud_map(views["sun"], sun, self._library)
        with self._stopwatch("flow"):
            planes = [
                sky_plane(self._viewer, one.time, one.rgb, self._sun.sun(one.time))
                for one in earlier
                if one.rgb.shape == frame.rgb.shape
            ]
            planes.append(sky_plane(self._viewer, frame.time, small, sun))
            self.motion.add(planes, clouds, sun)
            self._upwind.add(frame.time, clouds, self.motion.winds)
            self._continuity.add(frame.time, frame.rgb)
        if self._frame_at is None:
            self._first_minute = self._minute
        self._frame_at, self._cloud_cover, self.cloud = frame.time, clouds.cover, clouds.cloud
        return None

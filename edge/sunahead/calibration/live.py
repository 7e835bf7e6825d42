"""Calibrating while the daemon runs: by itself if the site file has no geometry, or on request."""

import logging
import math
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from sunahead.calibration.places import Place
from sunahead.calibration.position_fit import MisplacedSunError
from sunahead.calibration.solve import CameraCalibration, solve
from sunahead.calibration.stored import FORMAT, StoredCalibration, geometry_of, restore, store
from sunahead.calibration.survey import Survey
from sunahead.calibration.track import Track
from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.frame import Frame
from sunahead.core.times import HOUR, MINUTE, iso
from sunahead.imaging.decoding import encode_png
from sunahead.imaging.drift import ELSEWHERE_DEGREES
from sunahead.imaging.lens import Lens
from sunahead.solar.sun import Sun

log = logging.getLogger(__name__)

# Every second minute's frame is enough, since the sun moves slowly.
_SURVEY_INTERVAL = 1.5 * MINUTE
# A camera that needs no calibration is surveyed less often, which is still enough for the page.
_IDLE_SURVEY_INTERVAL = 4.5 * MINUTE
# The daemon adopts no calibration that is less certain, since nobody checks it by eye.
_MAX_UNCERTAINTY_DEG = 5.0
# A new calibration needs this many times the sightings of the last, because each change of geometry
# restarts the camera's forecasts.
_MIN_SIGHTINGS_RATIO = 1.3
# With this many sightings behind a calibration, a misplaced sun means that the camera has moved.
# With fewer, the calibration itself may be poor, so its sightings are kept.
_SETTLED_SIGHTINGS = 150


@dataclass(frozen=True)
class Proposal:
    """A calibration that is not yet in force."""

    calibration: CameraCalibration
    mask: Array


class Calibrator:
    """Gathers sightings of the sun from live frames, and calibrates the camera from them.

    `camera` and `mask` are those in force. `propose` and `accept` may be called on any thread. A
    calibration is stored at `path`, unless that is None.
    """

    def __init__(self, site: Site, mask: Array | None, path: Path | None) -> None:
        assert site.camera
        self._stated_camera, self._stated_mask, self._path = site.camera, mask, path
        self._place, self._lock = Place.of(site.location), threading.Lock()
        self._survey: Survey | None = None
        self._accepted: Proposal | None = None
        self._surveyed_at = self._tried_at = -math.inf
        self._move_noted = self._changed = False
        self.camera, self.mask = site.camera, mask
        self.stored = restore(path, site) if path else None
        self.waiting_for: str | None = None  # Why the daemon has not calibrated itself yet.
        self.seems_elsewhere = False  # Whether its last try showed a place far from the stated one.
        if self.stored:
            self.camera, self.mask = self.stored.applied_to(site.camera, mask)

    @property
    def sightings(self) -> int:
        """The number of sightings of the sun that there are to calibrate from."""
        return len(self._survey.sightings) if self._survey else 0

    def observe(self, frame: Frame, sun: Sun, *, moved: bool) -> None:
        """Take in a usable frame, and now and then try to calibrate if no one has done so.

        `moved` says that the sun is no longer where the geometry in force puts it.
        """
        automatic = not self._stated_camera.calibrated and not (
            self.stored and self.stored.chosen_by == "page" and not moved
        )
        settled = not self.stored or not automatic or self.stored.sightings >= _SETTLED_SIGHTINGS
        idle = self.camera.calibrated and settled and not moved
        interval = _IDLE_SURVEY_INTERVAL if idle else _SURVEY_INTERVAL
        with self._lock:
            if self._survey is None or (moved and settled and not self._move_noted):
                self._survey = Survey(self._stated_camera, self._stated_mask, frame.size)
                self._move_noted = moved
            if abs(frame.time - self._surveyed_at) >= interval:
                self._surveyed_at, survey = frame.time, self._survey
                known = self.camera.calibrated and not moved and self.camera.size == survey.size
                lens = Lens.of(self.camera, survey.size) if known else None
                survey.add(frame.time, sun, frame.rgb, lens)
        # Half a minute is taken off, so that a frame which is a second early does not delay a try.
        pause = (HOUR if self.stored else HOUR / 3) - MINUTE / 2
        if automatic and abs(frame.time - self._tried_at) >= pause:
            self._tried_at = frame.time
            self._try_to_calibrate(moved)

    def propose(self) -> Proposal:
        """Return the best calibration so far, or raise an `InputError` that says why none fits."""
        with self._lock:
            if (survey := self._survey) is None:
                raise InputError("the camera has given no usable frame yet.")
            track, sky_circle = Track.of(survey.sightings, survey.size), survey.scene.sky_circle()
        calibration = solve(track, sky_circle, self._place)
        with self._lock:
            return Proposal(calibration, survey.scene.mask(calibration.lens))

    def accept(self, proposal: Proposal) -> None:
        """Accept a proposal, which comes into force at the next call of `apply_pending`."""
        self._accepted = proposal

    def propose_mask(self) -> Array:
        """Return a mask of what has never looked like sky, under the geometry in force."""
        with self._lock:
            if (survey := self._survey) is None:
                raise InputError("the camera has given no usable frame yet.")
            return survey.scene.mask(Lens.of(self.camera, survey.size))

    def state_mask(self, mask: Array, name: str) -> None:
        """Take up the mask that the site file now calls `name`, which no calibration replaces.

        It may be called on any thread. The next call of `apply_pending` reports the change.
        """
        with self._lock:
            self._stated_camera = replace(self._stated_camera, mask=name)
            self._stated_mask = self.mask = mask
            self.camera, self._changed = replace(self.camera, mask=name), True
            if self._survey:
                self._survey.mask = mask

    def apply_pending(self) -> bool:
        """Adopt any accepted proposal between cycles, and return whether the geometry is new."""
        if proposal := self._accepted:
            self._accepted = None
            self._adopt(proposal, "page")
        if changed := self._changed:  # Clearing it in any case could lose the page's new mask.
            self._changed = False
        return changed

    def _try_to_calibrate(self, moved: bool) -> None:
        """Calibrate, and adopt the result if it is certain enough and improves on the last."""
        needed = _MIN_SIGHTINGS_RATIO * self.stored.sightings if self.stored and not moved else 0
        if self.sightings < needed:
            return
        try:
            proposal = self.propose()
        except InputError as error:
            self.waiting_for = str(error)
            if isinstance(error, MisplacedSunError):
                self.seems_elsewhere = error.degrees > ELSEWHERE_DEGREES
            return
        self.seems_elsewhere = False
        self.waiting_for = "the sun's track is still too short to be sure of the lens."
        calibration = proposal.calibration
        if calibration.doubt_deg <= _MAX_UNCERTAINTY_DEG and calibration.fits.sum() >= needed:
            self._adopt(proposal, "daemon")

    def _adopt(self, proposal: Proposal, chosen_by: Literal["daemon", "page"]) -> None:
        """Put a proposal in force, and store it."""
        calibration = proposal.calibration
        self.stored = StoredCalibration(
            FORMAT,
            chosen_by,
            iso(self._surveyed_at),
            geometry_of(calibration.applied_to(self._stated_camera)),
            geometry_of(self._stated_camera),
            int(calibration.fits.sum()),
            round(calibration.error_deg, 2),
            encode_png(proposal.mask),
        )
        with self._lock:
            self.camera, self.mask = self.stored.applied_to(self._stated_camera, self._stated_mask)
        self._move_noted, self._changed, self.waiting_for = False, True, None
        self.seems_elsewhere = False
        log.info(
            "Calibrated on %d sightings, to %.2f°.", self.stored.sightings, calibration.error_deg
        )
        if self._path:
            store(self._path, self.stored)

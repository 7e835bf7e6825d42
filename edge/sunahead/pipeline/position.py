"""Checking the site's position against the daylight that the sensors and the camera see."""

import logging
import math
from collections.abc import Collection, Sequence
from enum import IntEnum

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.frame import Frame
from sunahead.core.reading import Reading, ReadingFault
from sunahead.core.times import DAY, MINUTE
from sunahead.pipeline.daylight import DARK_SKY, WELL_UP, shows_daylight
from sunahead.pipeline.sensor_witness import FULL_DAY, LASTS_AFTER, DaylightFindings, SensorWitness
from sunahead.solar.sun import SunTable

log = logging.getLogger(__name__)


class Evidence(IntEnum):
    """What speaks against the position. The numbers are stored in the state file."""

    NONE = 0
    PYRANOMETER_LIGHT = 1
    SHORT_DAYS = 2
    FRAME_LIGHT = 3
    SUN_TRACK = 4
    PYRANOMETER_DARK = 5
    METER_LIGHT = 6


_REASONS = {
    Evidence.PYRANOMETER_LIGHT: "the sensor has read daylight while the sun should be down or very "
    "low. Check [site] latitude and longitude, the clock, and the sensor's unit and scale.",
    Evidence.METER_LIGHT: "the meter has read power while the sun should be down or very low. "
    "Check [site] latitude and longitude, the clock, the meter's unit and scale, and that it "
    "counts no battery.",
    Evidence.SHORT_DAYS: "the sensor's day is hours shorter than it should be. "
    "Check [site] latitude, which is negative in the southern hemisphere, and that a meter counts "
    "no load.",
    Evidence.FRAME_LIGHT: "the camera has seen daylight while the sun should be down. "
    "Check [site] latitude and longitude, and the clock.",
    Evidence.SUN_TRACK: "the sun's track in the frames is far from where it should be. Check "
    "[site] latitude and longitude, the clock, and the camera's level and geometry.",
    Evidence.PYRANOMETER_DARK: "the pyranometer reads night while the sun should be well up. "
    "Check [site] latitude and longitude, the clock, and that the sensor is wired and uncovered.",
}
# Sightings of the sun may be days old, so they do not outweigh a pyranometer's light at night.
_REFUTED_BY_THE_SUN = (
    Evidence.SUN_TRACK,
    Evidence.FRAME_LIGHT,
    Evidence.METER_LIGHT,
    Evidence.SHORT_DAYS,
)

# A dull day could hide the error, so a lasting suspicion ends only after a full day in which this
# many minutes were sunny, or gave a usable frame.
_SUNNY_MINUTES = 60
_SHORT_DAYS_APART = 3.5 * DAY  # A meter's two short days may have two dull ones between them.
_LOOK_INTERVAL = 10 * MINUTE  # A resting camera takes one frame this often, while it looks at all.
# Exposure in microseconds, times gain. No night sky looks like day in less.
_DAYTIME_EXPOSURE = 20_000

# These are the places in the stored array: the lasting suspicion, the minutes and the sunny minutes
# since it was last renewed, and the time of the last short day.
_EVIDENCE, _QUIET_MINUTES, _SUNNY_SEEN, _SHORT_DAY_AT = range(4)
# These are 1 once the sun has been seen in place, once a full day has passed with no suspicion, and
# once the sensor has had light through a whole computed day.
_SUN_WAS_IN_PLACE, _HAD_QUIET_DAY, _HAD_LIT_DAY = range(4, 7)
_SUN_IS_IN_PLACE = 7  # This is 1 from a track that fits until one that is far off.


class PositionCheck:
    """Decides whether the position is suspect. Call `step` once a minute, before all else.

    A contradiction counts at once, for as long as it stands. One that goes on becomes a lasting
    suspicion, which holds through the hours in which the stated and the true position agree. What
    speaks for the position excuses a contradiction that has another ordinary cause, such as a
    battery behind the meter or a tilted camera. docs/position.md gives the rules and their limits.
    """

    def __init__(self, sun: SunTable) -> None:
        self._sun, self._stored, self._witness = sun, np.zeros(8), SensorWitness(sun)
        self.sensors = self._witness.sensors
        self._frame_is_lit, self._dark_frames, self._looked_at = False, 0, -math.inf
        # These count minutes in which the daemon ran, so no step of the clock can mislead them.
        self._steps, self._undisputed_steps = 0, 0
        self._lit_frame_step = self._lit_night_step = -math.inf
        self._logged: str | None = None

    def learned(self) -> dict[str, Floats]:
        """Return the live array that a restart goes on from, by its stored name."""
        return {"position.evidence": self._stored}

    @property
    def reason(self) -> str | None:
        """Why the position is suspect and what to check, or None if it is not."""
        if lasting := self._stored[_EVIDENCE]:
            return _REASONS.get(lasting, _REASONS[Evidence.PYRANOMETER_LIGHT])
        witness = self._witness
        if witness.is_too_bright and not witness.is_meter:
            return _REASONS[Evidence.PYRANOMETER_LIGHT]
        if witness.is_too_bright and not self._stored[_SUN_IS_IN_PLACE]:
            return _REASONS[Evidence.METER_LIGHT]
        if witness.reads_night and not self._stored[[_HAD_QUIET_DAY, _HAD_LIT_DAY]].any():
            return _REASONS[Evidence.PYRANOMETER_DARK]
        return _REASONS[Evidence.FRAME_LIGHT] if self._frame_is_lit else None

    def wants_look(self, minute: int) -> bool:
        """Return whether a resting camera should take a frame, to see if it is really night.

        The position changes only at a start, so one full day settles it. A sensor does so better.
        """
        unsettled = self._steps < FULL_DAY or self.reason is not None
        return (
            unsettled
            and not self.sensors.is_heard
            and not 0 <= minute - self._looked_at < _LOOK_INTERVAL
            and self._sun.sun(minute).vector[2] < DARK_SKY
        )

    def step(
        self, minute: int, received: Sequence[Reading | ReadingFault], look: Frame | None = None
    ) -> None:
        """Take in the minute's readings, and the frame that `wants_look` asked for."""
        self._steps += 1
        self._add_findings(minute, self._witness.step(minute, received))
        if look:
            self._add_look(minute, look)
        elif self._frame_is_lit:
            is_day = self._sun.sun(minute).vector[2] > WELL_UP
            self._frame_is_lit = not (is_day or self.sensors.standing(minute))
        self._count_quiet_minute()
        if (reason := self.reason) != self._logged:
            self._logged = reason
            if reason:
                log.warning("The position is suspect: %s", reason)
            else:
                log.info("The position is no longer suspect.")

    def add_camera(self, minute: int, flags: Collection[str], fits: bool | None) -> None:
        """Take in the camera's flags of a minute in the computed day, and its verdict on the track.

        A long exposure can make moonlight look like day, and snow can darken a dome. Only a wrong
        position gives both within a day.
        """
        if fits is not None:
            self.add_track(fits=fits)
        if is_usable := not any(flag.startswith("frame_") for flag in flags):
            self._witness.note_sky()
        had_lit_frame = self._steps - self._lit_frame_step < FULL_DAY
        in_question = had_lit_frame or self._stored[_EVIDENCE]
        if not in_question or self._sun.sun(minute).vector[2] <= WELL_UP:
            return
        is_dark = "frame_dark" in flags or "frame_blank" in flags
        self._dark_frames = self._dark_frames + 1 if is_dark else 0
        if had_lit_frame and self._dark_frames >= LASTS_AFTER:
            self._suspect(Evidence.FRAME_LIGHT)
        if self._stored[_EVIDENCE] and is_usable and not self.sensors.is_heard:
            self._stored[_SUNNY_SEEN] += 1

    def add_track(self, *, fits: bool) -> None:
        """Take in that the sun's track in the frames fits the position, or is far from it.

        Once it has fitted, or while the sensor's day and night fit, a misplaced sun means that the
        camera has moved or that its geometry is wrong.
        """
        self._stored[_SUN_IS_IN_PLACE] = fits
        if fits:
            self._stored[_SUN_WAS_IN_PLACE] = 1
            self._clear(*_REFUTED_BY_THE_SUN)
            return
        is_excused = self._stored[_SUN_WAS_IN_PLACE] or self._sensor_agrees()
        if not is_excused and self._stored[_EVIDENCE] in (Evidence.NONE, Evidence.SUN_TRACK):
            self._suspect(Evidence.SUN_TRACK)

    def _sensor_agrees(self) -> bool:
        """Return whether the sensor has had light for a whole day, and none in the last night."""
        return bool(self._stored[_HAD_LIT_DAY]) and self._steps - self._lit_night_step >= FULL_DAY

    def _add_findings(self, minute: int, found: DaylightFindings) -> None:
        stored, is_meter = self._stored, self._witness.is_meter
        if found.wrong_unit:
            self._clear(Evidence.PYRANOMETER_LIGHT, Evidence.METER_LIGHT)
        if found.lit_night:
            self._lit_night_step = self._steps
            if not is_meter:
                self._suspect(Evidence.PYRANOMETER_LIGHT)
            elif not stored[[_SUN_IS_IN_PLACE, _HAD_LIT_DAY]].any():
                self._suspect(Evidence.METER_LIGHT)
        if found.short_day and not stored[_SUN_IS_IN_PLACE]:
            # A meter has more ways to fail than a pyranometer, so it needs two such days.
            if not is_meter or abs(minute - stored[_SHORT_DAY_AT]) < _SHORT_DAYS_APART:
                self._suspect(Evidence.SHORT_DAYS)
            stored[_SHORT_DAY_AT] = minute
        if found.lit_day:
            stored[_HAD_LIT_DAY] = 1
            self._clear(Evidence.METER_LIGHT)
            if self._sensor_agrees():
                self._clear(Evidence.SUN_TRACK)
        if stored[_EVIDENCE]:
            stored[_SUNNY_SEEN] += found.sunny_minutes

    def _add_look(self, minute: int, frame: Frame) -> None:
        self._looked_at, self._frame_is_lit = minute, shows_daylight(frame.rgb)
        if self._frame_is_lit:
            self._lit_frame_step = self._steps
            if _has_daytime_exposure(frame) or self._stored[_EVIDENCE] == Evidence.FRAME_LIGHT:
                self._suspect(Evidence.FRAME_LIGHT)

    def _count_quiet_minute(self) -> None:
        """Note a full day without suspicion, and end one that a full, sunny day has not renewed."""
        stored, is_undisputed = self._stored, self._witness.latest and not self.reason
        self._undisputed_steps = self._undisputed_steps + 1 if is_undisputed else 0
        if self._undisputed_steps >= FULL_DAY:
            stored[_HAD_QUIET_DAY] = 1
        if stored[_EVIDENCE]:
            stored[_QUIET_MINUTES] += 1
            if stored[_QUIET_MINUTES] >= FULL_DAY and stored[_SUNNY_SEEN] >= _SUNNY_MINUTES:
                self._suspect(Evidence.NONE)

    def _suspect(self, evidence: Evidence) -> None:
        self._stored[[_EVIDENCE, _QUIET_MINUTES, _SUNNY_SEEN]] = evidence, 0, 0

    def _clear(self, *refuted: Evidence) -> None:
        """End a lasting suspicion that rests on one of these kinds of evidence."""
        if self._stored[_EVIDENCE] in refuted:
            self._suspect(Evidence.NONE)


def _has_daytime_exposure(frame: Frame) -> bool:
    """Return whether the camera reports an exposure that is too short to show a night sky."""
    time, gain = ((frame.exposure or {}).get(key) for key in ("exposure_us", "gain"))
    if not isinstance(time, int | float):
        return False
    return time * (gain if isinstance(gain, int | float) else 1) <= _DAYTIME_EXPOSURE

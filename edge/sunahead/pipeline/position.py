"""Checking the site's position against the daylight that the sensors and the camera see."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.frame import Frame
from sunahead.core.reading import MeanReading, Quantity, Reading, ReadingFault
from sunahead.core.times import DAY, MINUTE
from sunahead.pipeline.daylight import (
    DARK,
    DARK_SKY,
    NIGHT_LIGHT,
    WELL_UP,
    SensorDaylight,
    ShortDayFinder,
    is_too_bright,
    shows_daylight,
)
from sunahead.solar.clearsky_index import full_scale
from sunahead.solar.sun import SunTable

log = logging.getLogger(__name__)


class Evidence(IntEnum):
    """What speaks against the position. The numbers are stored in the state file."""

    NONE = 0
    SENSOR_LIGHT = 1
    SHORT_DAYS = 2
    FRAME_LIGHT = 3
    SUN_TRACK = 4
    SENSOR_DARK = 5


_NO_OTHER_EVIDENCE = (Evidence.NONE, Evidence.SUN_TRACK)
_REASONS = {
    Evidence.SENSOR_LIGHT: "the sensor has read daylight while the sun should be down or very low. "
    "Check [site] latitude and longitude, the clock, and the sensor's unit and scale.",
    Evidence.SHORT_DAYS: "the sensor's day is hours shorter than it should be. "
    "Check [site] latitude, which is negative in the southern hemisphere.",
    Evidence.FRAME_LIGHT: "the camera has seen daylight while the sun should be down. "
    "Check [site] latitude and longitude, and the clock.",
    Evidence.SUN_TRACK: "the sun's track in the frames is far from where it should be. Check "
    "[site] latitude and longitude, the clock, and the camera's level and geometry.",
    Evidence.SENSOR_DARK: "the pyranometer reads night while the sun should be well up. "
    "Check [site] latitude and longitude, the clock, and that the sensor is wired and uncovered.",
}

# After this many minutes of evidence a suspicion lasts. With fewer, a glitch could cost a day.
_LASTS_AFTER = 10
_MOST_PER_READING = 5  # Minutes, so that it takes three readings however slow they are.
_FORGETTING = 0.1  # A minute that fits takes back this much of a minute's evidence.
_NIGHT_AFTER = 15  # Minutes of no light at all. Someone who cleans a sensor takes fewer.
# In this many minutes every time of day comes by, with an hour to spare.
_FULL_DAY = 1500
# A dull day could hide the error, so a lasting suspicion ends only after a full day in which this
# many minutes were sunny, which is about half of a clear sky's light, or gave a usable frame.
_SUNNY_MINUTES, _SUNNY = 60, 0.5
_LOOK_INTERVAL = 10 * MINUTE  # A resting camera takes one frame this often, while it looks at all.
# Exposure in microseconds, times gain. No night sky looks like day in less.
_DAYTIME_EXPOSURE = 20_000
# The places in the stored array.
_EVIDENCE, _QUIET, _SUNNY_SEEN, _SHORT_DAY, _SUN_IN_PLACE, _HAS_STOOD = range(6)


class PositionCheck:
    """Decides whether the position is suspect. Call `step` once a minute, before all else.

    A contradiction counts at once, for as long as it stands. One that goes on becomes a lasting
    suspicion, which holds through the hours in which the stated and the true position agree.
    docs/position.md describes the rules and their limits.
    """

    def __init__(self, sun: SunTable) -> None:
        self._sun, self._stored = sun, np.zeros(6)
        self.sensors, self._short_days = SensorDaylight(sun.site.plant), ShortDayFinder()
        self._witness: MeanReading | None = None  # The latest reading that was judged.
        self._too_bright = self._frame_is_lit = False
        self._cut_off = False  # Whether the light has gone at once, as no dusk takes it.
        self._light_minutes = self._dark_minutes = self._dark_frames = self._overrange = 0.0
        # These count minutes in which the daemon ran, so no step of the clock can mislead them.
        self._steps, self._lit_frame_step, self._overrange_step = 0, -math.inf, -math.inf
        self._undisputed, self._looked_at = 0, -math.inf
        self._logged: str | None = None

    def learned(self) -> dict[str, Floats]:
        """Return the live array that a restart goes on from, by its stored name."""
        return {"position.evidence": self._stored}

    @property
    def reason(self) -> str | None:
        """Why the position is suspect and what to check, or None if it is not."""
        if lasting := self._stored[_EVIDENCE]:
            return _REASONS.get(lasting, _REASONS[Evidence.SENSOR_LIGHT])
        if self._too_bright:
            return _REASONS[Evidence.SENSOR_LIGHT]
        if self._dark_minutes >= _NIGHT_AFTER:
            return _REASONS[Evidence.SENSOR_DARK]
        return _REASONS[Evidence.FRAME_LIGHT] if self._frame_is_lit else None

    def wants_look(self, minute: int) -> bool:
        """Return whether a resting camera should take a frame, to see if it is really night.

        The position changes only at a start, so one full day settles it. A sensor does so better.
        """
        unsettled = self._steps < _FULL_DAY or self.reason is not None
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
        self.sensors.step(minute, received)
        standing, means = self.sensors.standing(minute), self.sensors.means
        # A meter may also see a battery, so it is asked only where no pyranometer speaks.
        if reading := means.get(min(standing or means, default="ghi")):
            self._add_reading(reading)
        self._too_bright = self._too_bright and bool(standing)
        self._count_dark_minute(minute, standing)
        if look:
            self._add_look(minute, look)
        elif self._frame_is_lit and (standing or self._sun.sun(minute).vector[2] > WELL_UP):
            self._frame_is_lit = False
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
        position gives both within a day, or a lit night together with a misplaced sun.
        """
        if fits is not None:
            self.add_track(fits=fits)
        if not any(flag.startswith("frame_") for flag in flags):
            self._dark_minutes = 0  # The camera sees a sky.
        in_question = self._stored[_EVIDENCE] or self._steps - self._lit_frame_step < _FULL_DAY
        if not in_question or self._sun.sun(minute).vector[2] <= WELL_UP:
            return
        contradicts = any(flag in flags for flag in ("frame_dark", "frame_blank", "camera_moved"))
        self._dark_frames = self._dark_frames + 1 if contradicts else 0
        if self._dark_frames >= _LASTS_AFTER and self._steps - self._lit_frame_step < _FULL_DAY:
            self._suspect(Evidence.FRAME_LIGHT)
        if self._stored[_EVIDENCE] and not flags and not self.sensors.is_heard:
            self._stored[_SUNNY_SEEN] += 1

    def add_track(self, *, fits: bool) -> None:
        """Take in that the sun's track in the frames fits the position, or is far from it.

        Once it has fitted, a misplaced sun means that the camera has moved.
        """
        if fits:
            self._stored[_SUN_IN_PLACE] = 1
            if self._stored[_EVIDENCE] == Evidence.SUN_TRACK:
                self._clear()
        elif not self._stored[_SUN_IN_PLACE] and self._stored[_EVIDENCE] in _NO_OTHER_EVIDENCE:
            self._suspect(Evidence.SUN_TRACK)

    def _add_reading(self, reading: MeanReading) -> None:
        last, self._witness = self._witness, reading
        minutes = min(max((reading.time - last.time) / MINUTE, 1), _MOST_PER_READING) if last else 1
        repeats = last is not None and last.value == reading.value
        if self._is_in_wrong_unit(reading, minutes, repeats=repeats) or reading.rejected:
            self._too_bright = False
            return
        # A sensor that froze by day goes on repeating a value that was true then.
        frozen = repeats and not self._too_bright
        self._too_bright = not frozen and is_too_bright(reading, self._sun)
        change = minutes if self._too_bright else -_FORGETTING * minutes
        self._light_minutes = min(max(self._light_minutes + change, 0), _LASTS_AFTER)
        if self._too_bright and self._light_minutes >= _LASTS_AFTER:
            self._suspect(Evidence.SENSOR_LIGHT)
        scale = full_scale(reading.quantity, self._sun.site.plant)
        share, up = reading.value / scale, self._sun.sun(reading.time).vector[2]
        was_lit = last is not None and last.value / scale > NIGHT_LIGHT
        self._cut_off = share < DARK and (self._cut_off or was_lit)
        if self._short_days.add(reading.time, share, up):
            self._add_short_day(reading)
        if self._stored[_EVIDENCE] and up > WELL_UP / 2 and share > _SUNNY * up:
            self._stored[_SUNNY_SEEN] += minutes

    def _is_in_wrong_unit(self, reading: MeanReading, minutes: float, *, repeats: bool) -> bool:
        """Return whether the sensor has lately read more than any sun gives, for a long time.

        Its twilight then looks like daylight. An error code is told from that by standing still.
        """
        overrange = reading.rejected and reading.value > 0 and not repeats
        self._overrange = self._overrange + minutes if overrange else 0
        if self._overrange >= _LASTS_AFTER:
            self._overrange_step = self._steps
            if self._stored[_EVIDENCE] == Evidence.SENSOR_LIGHT:
                self._clear()
        return self._steps - self._overrange_step < _FULL_DAY

    def _add_short_day(self, reading: MeanReading) -> None:
        """Believe a pyranometer at once. A meter has more ways to fail, and needs two days."""
        again = abs(reading.time - self._stored[_SHORT_DAY]) < 3.5 * DAY
        self._stored[_SHORT_DAY] = reading.time
        if again or reading.quantity == "ghi":
            self._suspect(Evidence.SHORT_DAYS)

    def _add_look(self, minute: int, frame: Frame) -> None:
        self._looked_at, self._frame_is_lit = minute, shows_daylight(frame.rgb)
        if self._frame_is_lit:
            self._lit_frame_step = self._steps
            if _has_daytime_exposure(frame) or self._stored[_EVIDENCE] == Evidence.FRAME_LIGHT:
                self._suspect(Evidence.FRAME_LIGHT)

    def _count_dark_minute(self, minute: int, standing: Mapping[Quantity, MeanReading]) -> None:
        """Count a minute of the computed day in which the pyranometer reads no light at all.

        That may as well be snow, so it counts only until the position has stood for a full day.
        """
        ghi, plant = standing.get("ghi"), self._sun.site.plant
        if (
            ghi is None
            or self._stored[_HAS_STOOD]
            or self._cut_off
            or any(one.value > DARK * full_scale(q, plant) for q, one in standing.items())
            or (up := self._sun.sun(minute).vector[2]) <= 0
        ):
            self._dark_minutes = 0
        elif ghi.value <= 0 and up > WELL_UP:
            self._dark_minutes += 1

    def _count_quiet_minute(self) -> None:
        """Note a full day without suspicion, and end one that a full, sunny day has not renewed."""
        stored = self._stored
        self._undisputed = self._undisputed + 1 if self._witness and not self.reason else 0
        if self._undisputed >= _FULL_DAY:
            stored[_HAS_STOOD] = 1
        if stored[_EVIDENCE]:
            stored[_QUIET] += 1
            if stored[_QUIET] >= _FULL_DAY and stored[_SUNNY_SEEN] >= _SUNNY_MINUTES:
                self._clear()

    def _suspect(self, evidence: Evidence) -> None:
        self._stored[[_EVIDENCE, _QUIET, _SUNNY_SEEN]] = evidence, 0, 0

    def _clear(self) -> None:
        self._suspect(Evidence.NONE)


def _has_daytime_exposure(frame: Frame) -> bool:
    """Return whether the camera reports an exposure that is too short to show a night sky."""
    time, gain = ((frame.exposure or {}).get(key) for key in ("exposure_us", "gain"))
    if not isinstance(time, int | float):
        return False
    return time * (gain if isinstance(gain, int | float) else 1) <= _DAYTIME_EXPOSURE

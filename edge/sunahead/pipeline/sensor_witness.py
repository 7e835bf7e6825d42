"""Holding the readings against the day and night of the site's stated position."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sunahead.core.reading import MeanReading, Quantity, Reading, ReadingFault
from sunahead.core.times import MINUTE
from sunahead.pipeline.daylight import (
    DARK,
    NIGHT_LIGHT,
    WELL_UP,
    LitDayFinder,
    SensorDaylight,
    ShortDayFinder,
    is_too_bright,
)
from sunahead.solar.clearsky_index import full_scale
from sunahead.solar.sun import SunTable

# After this many minutes of evidence a suspicion lasts. With fewer, a glitch could cost a day.
LASTS_AFTER = 10
# In this many minutes every time of day comes by, with an hour to spare.
FULL_DAY = 1500

_MOST_PER_READING = 5  # Minutes, so that it takes three readings however slow they are.
_FORGETTING = 0.1  # A minute that fits takes back this much of a minute's evidence.
_NIGHT_AFTER = 15  # Minutes of no light at all. Someone who cleans a sensor takes fewer.
_SUNNY = 0.5  # A reading is sunny above about this share of a clear sky's light.


@dataclass(frozen=True)
class DaylightFindings:
    """What one minute's reading shows, together with those before it."""

    lit_night: bool = False  # Daylight has gone on for long while the sun should be down.
    wrong_unit: bool = False  # The sensor has long read more than any sun gives.
    short_day: bool = False  # A day that was hours too short has just ended.
    lit_day: bool = False  # A computed day that had light throughout has just ended.
    sunny_minutes: float = 0.0


class SensorWitness:
    """Follows the pyranometer, or the meter where no pyranometer speaks. Call `step` once a minute.

    `latest` is the last reading that it judged, and `is_too_bright` says that this still stands and
    is more than the sun can give.
    """

    def __init__(self, sun: SunTable) -> None:
        self._sun, self.sensors = sun, SensorDaylight(sun.site.plant)
        self._short_days, self._lit_days = ShortDayFinder(), LitDayFinder()
        self.latest: MeanReading | None = None
        self.is_too_bright = False
        self._cut_off = False  # Whether the light has gone at once, and not by a dusk.
        self._light_minutes = self._dark_minutes = self._overrange_minutes = 0.0
        self._minutes_since_wrong_unit = math.inf

    @property
    def is_meter(self) -> bool:
        """Whether the last reading that was judged is a meter's."""
        return self.latest is not None and self.latest.quantity == "power_kw"

    @property
    def reads_night(self) -> bool:
        """Whether the pyranometer has for a while read no light, with the sun well up."""
        return self._dark_minutes >= _NIGHT_AFTER

    def step(self, minute: int, received: Sequence[Reading | ReadingFault]) -> DaylightFindings:
        """Take in what came in the minute."""
        self._minutes_since_wrong_unit += 1
        self.sensors.step(minute, received)
        standing, means = self.sensors.standing(minute), self.sensors.means
        reading = means.get("ghi" if "ghi" in (standing or means) else "power_kw")
        findings = self._judge(reading) if reading else DaylightFindings()
        self.is_too_bright = self.is_too_bright and bool(standing)
        self._count_dark_minute(minute, standing)
        return findings

    def note_sky(self) -> None:
        """Note that the camera sees a sky, so that a dark pyranometer does not mean night."""
        self._dark_minutes = 0

    def _judge(self, reading: MeanReading) -> DaylightFindings:
        last, self.latest = self.latest, reading
        minutes = min(max((reading.time - last.time) / MINUTE, 1), _MOST_PER_READING) if last else 1
        repeats = last is not None and last.value == reading.value
        # In a wrong unit, twilight looks like daylight. An error code differs by standing still.
        overrange = reading.rejected and reading.value > 0 and not repeats
        self._overrange_minutes = self._overrange_minutes + minutes if overrange else 0
        if wrong_unit := self._overrange_minutes >= LASTS_AFTER:
            self._minutes_since_wrong_unit = 0
        if reading.rejected or self._minutes_since_wrong_unit < FULL_DAY:
            self.is_too_bright = False
            return DaylightFindings(wrong_unit=wrong_unit)

        # A sensor that froze by day goes on repeating a value that was true then.
        frozen = repeats and not self.is_too_bright
        self.is_too_bright = not frozen and is_too_bright(reading, self._sun)
        change = minutes if self.is_too_bright else -_FORGETTING * minutes
        self._light_minutes = min(max(self._light_minutes + change, 0), LASTS_AFTER)
        scale = full_scale(reading.quantity, self._sun.site.plant)
        share, up = reading.value / scale, self._sun.sun(reading.time).vector[2]
        was_lit = last is not None and last.value / scale > NIGHT_LIGHT
        self._cut_off = share < DARK and (self._cut_off or was_lit)
        return DaylightFindings(
            lit_night=self.is_too_bright and self._light_minutes >= LASTS_AFTER,
            short_day=self._short_days.add(reading.time, share, up),
            lit_day=self._lit_days.add(reading.time, share, up),
            sunny_minutes=minutes if up > WELL_UP / 2 and share > _SUNNY * up else 0,
        )

    def _count_dark_minute(self, minute: int, standing: Mapping[Quantity, MeanReading]) -> None:
        """Count a minute of the computed day in which the pyranometer reads no light at all."""
        ghi, plant = standing.get("ghi"), self._sun.site.plant
        if (
            ghi is None
            or self._cut_off
            or any(one.value > DARK * full_scale(q, plant) for q, one in standing.items())
            or (up := self._sun.sun(minute).vector[2]) <= 0
        ):
            self._dark_minutes = 0
        elif ghi.value <= 0 and up > WELL_UP:
            self._dark_minutes += 1

"""What a sensor or a frame says of day and night, whatever the site's position is said to be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sunahead.config.plant import Plant
from sunahead.core.arrays import Array, quantile
from sunahead.core.reading import FlaggedReading, MeanReading, Quantity, Reading, ReadingFault
from sunahead.core.times import HOUR, MINUTE
from sunahead.pipeline.quality import is_error_code
from sunahead.solar.clearsky_index import full_scale
from sunahead.solar.sun import SunTable

# Levels of light are shares of full scale, which is 1000 W/m² or the plant's capacity.
NIGHT_LIGHT = 0.05  # Twilight, a lamp and a thermopile's offset all stay under this.
_DAYLIGHT_RANGE = (-0.1, 1.6)  # A mean outside this is no measurement of any sky.
DARK = 0.002  # A working sensor reads more under any cloud, once the sun is well up.
_LIT = (
    0.01  # A meter's error at night stays under this, and a clear sky with the sun well up above.
)
_BRIGHT = 0.15  # A day that reaches this was not so dull that its ends could read as dark.
# A reading may be the mean of a quarter of an hour, stamped at either end by a clock that is a
# little off. So it is held against the highest sun within this many seconds.
_STAMP_SLACK = 20 * MINUTE
_STANDS_FOR = 20 * MINUTE  # This bridges the gap between the slowest readings.
# The sine of 12°. A lower sun may leave an inverter asleep, and a higher limit finds fewer errors.
WELL_UP = 0.208
DARK_SKY = -0.174  # The sine of -10°. With a higher sun, a sensitive camera still sees twilight.
_MAX_ASYMMETRY = 0.09  # In the sine of the elevation, so about 5°.
_FADING = 10 * MINUTE  # A real dusk takes longer than this from `NIGHT_LIGHT` to `DARK`.
_SURELY_DARK = 30 * MINUTE
_SHORTEST_DAY = 4 * HOUR  # A shorter spell of light says too little about the position.
_MIN_SKY_BLUE = 70  # The grey level, of 255, that the middle of a frame reaches by day.


def most_light(quantity: Quantity, cos_zenith: float) -> float:
    """Return the share of full scale that no reading exceeds with the sun this high.

    GHI follows the "physically possible" limit of the BSRN (Long and Dutton 2002). Modules may
    face a low sun, so their limit rises much faster.
    """
    up = max(cos_zenith + 0.02, 0.0)
    return NIGHT_LIGHT + (2.2 * math.pow(up, 1.2) if quantity == "ghi" else 6 * up)


def is_too_bright(reading: MeanReading, sun: SunTable) -> bool:
    """Return whether a reading is daylight that the sun at the site's position cannot give."""
    share = reading.value / full_scale(reading.quantity, sun.site.plant)
    if not NIGHT_LIGHT < share <= _DAYLIGHT_RANGE[1]:
        return False
    ups = (sun.sun(reading.time + step * _STAMP_SLACK).vector[2] for step in (0, -1, 1))
    return all(share > most_light(reading.quantity, up) for up in ups)


def shows_daylight(rgb: Array) -> bool:
    """Return whether the middle of a uint8 RGB frame is a bright sky, blue or grey.

    A town's glow is orange, and a camera's night mode has no colour at all.
    """
    height, width = rgb.shape[:2]
    step = max(1, min(height, width) // 64)
    middle = rgb[height // 3 : -height // 3 : step, width // 3 : -width // 3 : step].astype(int)
    red, blue = middle[..., 0], middle[..., 2]
    has_colour = quantile(np.abs(blue - red), 0.9) > 1
    return has_colour and quantile(blue) >= max(_MIN_SKY_BLUE, 0.9 * quantile(red))


class SensorDaylight:
    """Averages each minute's readings, with no check that needs the position.

    `means` and `samples` are those of the latest minute.
    """

    def __init__(self, plant: Plant | None) -> None:
        self._plant, self._latest = plant, dict[Quantity, MeanReading]()
        self.means: dict[Quantity, MeanReading] = {}
        self.samples: list[FlaggedReading] = []

    @property
    def is_heard(self) -> bool:
        """Whether any sensor has given a reading since the start."""
        return bool(self._latest)

    def step(self, minute: int, received: Sequence[Reading | ReadingFault]) -> None:
        """Take in what came in the minute."""
        self.samples = [
            (one, "measurement_impossible" if is_error_code(one, self._plant) else None)
            for one in received
            if isinstance(one, Reading) and (self._plant or one.quantity == "ghi")
        ]
        self.means = {}
        for quantity in sorted({one.quantity for one, _ in self.samples}):
            own = [
                (one.value, flag)
                for one, flag in self.samples
                if one.quantity == quantity and minute - one.time <= _STAMP_SLACK
            ]
            if values := [value for value, flag in own if not flag] or [v for v, _ in own]:
                mean, (lowest, highest) = sum(values) / len(values), _DAYLIGHT_RANGE
                if lowest <= mean / full_scale(quantity, self._plant) <= highest:
                    self.means[quantity] = MeanReading(minute, quantity, mean)
                else:
                    self.means[quantity] = MeanReading(
                        minute, quantity, mean, flag="measurement_impossible"
                    )
        self._latest |= self.means

    def standing(self, minute: int) -> dict[Quantity, MeanReading]:
        """Return each quantity's latest mean, if it is recent and possible."""
        recent = (one for one in self._latest.values() if 0 <= minute - one.time <= _STANDS_FOR)
        return {one.quantity: one for one in recent if not one.rejected}


@dataclass
class _LitSpell:
    """An unbroken spell of light. `first_up` and `last_up` are the sun's height at its ends."""

    began: int
    first_up: float
    last_up: float = 0.0
    ended: int = 0
    first_strong: int = 0  # The first and the last time at which it was more than twilight.
    last_strong: int = 0
    peak: float = 0.0


class ShortDayFinder:
    """Finds a day that both dawns and ends while the sun should be well up.

    That is what winter looks like from the wrong hemisphere. Snow and a tripped inverter also give
    darkness by day, but they do not fade in and out evenly about noon, around a bright day.
    """

    def __init__(self) -> None:
        self._spell: _LitSpell | None = None
        self._time, self._was_dark = 0, False

    def add(self, minute: int, share: float, cos_zenith: float) -> bool:
        """Take in a reading as a share of full scale, and return whether a short day is over."""
        if not 0 < minute - self._time <= _STANDS_FOR:
            self._spell, self._was_dark = None, False
        spell, was_dark = self._spell, self._was_dark
        self._time, self._was_dark = minute, share < DARK
        if share >= DARK:
            if spell is None and was_dark:
                spell = self._spell = _LitSpell(minute, cos_zenith)
            if spell:
                spell.ended, spell.last_up, spell.peak = minute, cos_zenith, max(spell.peak, share)
                if share > NIGHT_LIGHT:
                    spell.first_strong, spell.last_strong = spell.first_strong or minute, minute
            return False
        if spell is None or minute - spell.ended < _SURELY_DARK:
            return False
        self._spell = None
        return (
            min(spell.first_up, spell.last_up) > WELL_UP
            and abs(spell.first_up - spell.last_up) < _MAX_ASYMMETRY
            and min(spell.first_strong - spell.began, spell.ended - spell.last_strong) >= _FADING
            and spell.peak > _BRIGHT
            and spell.ended - spell.began > _SHORTEST_DAY
        )


class LitDayFinder:
    """Finds a computed day in which there was light for as long as the sun should be well up.

    A position that is far to the east or west leaves one end of that time in the dark.
    """

    def __init__(self) -> None:
        self._time = 0
        self._low_at: int | None = None  # The last low sun, if every reading since had light.

    def add(self, minute: int, share: float, cos_zenith: float) -> bool:
        """Take in a reading as a share of full scale, and return whether such a day is over."""
        follows, self._time = 0 < minute - self._time <= _STANDS_FOR, minute
        if cos_zenith > WELL_UP:
            self._low_at = self._low_at if follows and share >= _LIT else None
            return False
        began, self._low_at = self._low_at, minute
        return follows and began is not None and minute - began > _SHORTEST_DAY

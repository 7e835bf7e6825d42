"""A table of sun position, clear sky and the plant's power curves, filled a day at a time."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sunahead.config.site import Site
from sunahead.core.arrays import Floats
from sunahead.core.times import DAY, MINUTE
from sunahead.solar.almanac import compute_almanac
from sunahead.solar.climate import Climate, look_up_climate, look_up_climate_in_child
from sunahead.solar.power_curves import CURVE_INDICES, PowerCurves
from sunahead.solar.pv_model import power_curves

# The sky has a row for each minute, and the plant for each 5. Straight lines between the plant's
# rows stay well inside its model's own error.
_PLANT_STEP = 5 * MINUTE
_DAYS_KEPT = 3  # These are enough for the past, the present and the look ahead.

_Table = Literal["sky", "plant"]


@dataclass(frozen=True)
class Sun:
    """The sun's apparent position in degrees. Azimuth runs clockwise from north."""

    apparent_zenith: float
    azimuth: float

    @property
    def vector(self) -> tuple[float, float, float]:
        """The unit vector toward the sun: east, north and up."""
        zenith, azimuth = math.radians(self.apparent_zenith), math.radians(self.azimuth)
        level = math.sin(zenith)
        return level * math.sin(azimuth), level * math.cos(azimuth), math.cos(zenith)


@dataclass(frozen=True)
class ClearSky:
    """The unit vector toward the sun, and clear-sky GHI and DHI in W/m², at a series of times."""

    east: Floats
    north: Floats
    up: Floats
    ghi: Floats
    dhi: Floats


class SunTable:
    """Interpolates pvlib's values for a site. An instance is for one thread at a time.

    Without a `climate`, it is read from pvlib's maps when first needed. `isolated` does that in a
    child process, which keeps h5py out of this one.
    """

    def __init__(
        self, site: Site, *, isolated: bool = False, climate: Climate | None = None
    ) -> None:
        self.site, self._climate = site, climate
        self._look_up = look_up_climate_in_child if isolated else look_up_climate
        self._days: dict[int, dict[_Table, Floats]] = {}

    def at(self, times: ArrayLike) -> ClearSky:
        """Return the values at these instants, which are seconds since 1970."""
        return ClearSky(*self._interpolate("sky", MINUTE, times, (5,)).T)

    def minute_means(self, ends: ArrayLike) -> ClearSky:
        """Return the means over the minutes that end at these times."""
        return self.at(np.asarray(ends, np.float64) - MINUTE / 2)

    def minute_means_from(self, first_end: int, count: int) -> ClearSky:
        """Return `minute_means` for consecutive whole minutes, which is much faster."""
        day, seconds = divmod(first_end - MINUTE, DAY)
        first = seconds // MINUTE
        rows = self._day(day)["sky"][first : first + count + 1].astype(float)
        if len(rows) <= count or seconds % MINUTE:
            return self.minute_means(first_end + MINUTE * np.arange(count))
        return ClearSky(*((rows[:-1] + rows[1:]) / 2).T)

    def power_curves(self, ends: ArrayLike) -> PowerCurves:
        """Return the plant's curves, as it is described, for the minutes that end then."""
        middles = np.asarray(ends) - MINUTE / 2
        rows = self._interpolate("plant", _PLANT_STEP, middles, (3, len(CURVE_INDICES)))
        return PowerCurves(*rows.swapaxes(0, 1))

    def sun(self, time: float) -> Sun:
        """Return the sun's position at one instant."""
        day, seconds = divmod(time, DAY)
        before, share = divmod(seconds / MINUTE, 1)
        first, second = self._day(int(day))["sky"][int(before) : int(before) + 2, :3].tolist()
        east, north, up = [a * (1 - share) + b * share for a, b in zip(first, second, strict=True)]
        zenith = math.degrees(math.atan2(math.hypot(east, north), up))
        return Sun(zenith, math.degrees(math.atan2(east, north)) % 360)

    def _interpolate(
        self, table: _Table, step: int, times: ArrayLike, row_shape: tuple[int, ...]
    ) -> Floats:
        """Interpolate linearly in a table whose rows are `step` seconds apart."""
        numbers, seconds = np.divmod(np.array(times, np.float64, ndmin=1), DAY)
        rows, days = np.empty((len(seconds), *row_shape)), sorted(set(numbers.tolist()))
        for day in days:
            chosen = numbers == day if len(days) > 1 else slice(None)
            steps = seconds[chosen] / step
            before = steps.astype(np.intp)
            share = (steps - before).reshape(-1, *[1] * len(row_shape))
            known = self._day(int(day))[table]
            rows[chosen] = known.take(before, 0) * (1 - share) + known.take(before + 1, 0) * share
        return rows

    def _day(self, day: int) -> dict[_Table, Floats]:
        """Return one UTC day's tables, and drop the day that has gone unused longest."""
        self._days[day] = tables = self._days.pop(day, None) or self._compute(day)
        if len(self._days) > _DAYS_KEPT:
            del self._days[next(iter(self._days))]
        return tables

    def _compute(self, day: int) -> dict[_Table, Floats]:
        """Compute the rows from a day's midnight to the next, in the order of the classes' fields.

        The sky's table is (minute, field of `ClearSky`), and the plant's is (step, field of
        `PowerCurves`, clear-sky index).
        """
        place, plant = self.site.location, self.site.plant
        self._climate = self._climate or self._look_up(place.latitude, place.longitude)
        sky = compute_almanac(place, self._climate, day * DAY + np.arange(0, DAY + 1, MINUTE))
        zenith, azimuth = np.radians(sky.apparent_zenith), np.radians(sky.azimuth)
        level = np.sin(zenith)
        columns = level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith), sky.ghi, sky.dhi
        tables: dict[_Table, Floats] = {"sky": np.stack(columns, axis=1, dtype=np.float32)}
        if plant:
            curves = power_curves(plant, place.latitude, sky.every(_PLANT_STEP // MINUTE))
            tables["plant"] = np.stack(list(vars(curves).values()), axis=1, dtype=np.float32)
        return tables

"""The sun's position and the clear sky, as pvlib's `Location` gives them, without pandas.

Importing pvlib takes seconds and about 105 MB, nearly all for pandas and SciPy. Its module for the
sun's position needs neither, so that one is loaded alone. The few formulas of the clear sky are
written out here, and the tests hold them to pvlib's values.
"""

import calendar
import importlib.util
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np

from sunahead.config.site import Location
from sunahead.core.arrays import Array, Floats
from sunahead.core.times import DAY, day_date
from sunahead.solar.climate import Climate, pvlib_folder

# These are pvlib's defaults: the air in °C, terrestrial less universal time in seconds, the
# refraction at the horizon in degrees, the solar constant in W/m², and sea-level pressure in hPa.
_AIR_CELSIUS, _DELTA_T, _REFRACTION, _SOLAR_CONSTANT, _SEA_LEVEL = 12, 67.0, 0.5667, 1366.1, 1013.25
# The solar position algorithm takes about 2 kB a row. More rows at once are faster.
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class Almanac:
    """The sun's position in degrees, and its light in W/m², at a series of times.

    `ghi` and `dhi` are those of a clear sky, and `dni_extra` is the beam above the atmosphere.
    """

    apparent_zenith: Floats
    azimuth: Floats
    ghi: Floats
    dhi: Floats
    dni_extra: Floats

    def every(self, step: int) -> "Almanac":
        """Return every `step`th time, starting with the first."""
        return Almanac(*(column[::step] for column in vars(self).values()))


def compute_almanac(place: Location, climate: Climate, times: Array) -> Almanac:
    """Compute the values at whole seconds since 1970. A stated altitude overrides the climate's.

    The position is that of NREL's solar position algorithm (Reda and Andreas 2004).
    """
    altitude = climate.altitude if place.altitude is None else place.altitude
    pressure = ((44331.514 - altitude) / 11880.516) ** (1 / 0.1902632)  # hPa; pvlib's `alt2pres`
    where = place.latitude, place.longitude, altitude, pressure, _AIR_CELSIUS
    pieces = np.array_split(times.astype(np.float64), 1 + len(times) // _ROWS_AT_ONCE)
    zenith, _, _, _, azimuth, _ = np.hstack(
        [_spa().solar_position(piece, *where, _DELTA_T, _REFRACTION, 1) for piece in pieces]
    )
    first_day = int(times.min()) // DAY
    days = range(first_day, int(times.max()) // DAY + 1)
    daily = np.array([_daily_values(day, climate) for day in days])
    dni_extra, turbidity = daily[times // DAY - first_day].T
    ghi, dhi = _ineichen(zenith, pressure, altitude, turbidity, dni_extra)
    return Almanac(zenith, azimuth, ghi, dhi, dni_extra)


@cache
def _spa() -> ModuleType:
    """Load `pvlib.spa` from its file, since importing it by name would import all of pvlib."""
    spec = importlib.util.spec_from_file_location("pvlib_spa", pvlib_folder() / "spa.py")
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def _daily_values(day: int, climate: Climate) -> tuple[float, float]:
    """Return a UTC day's beam above the atmosphere in W/m² (Spencer 1971), and its Linke turbidity.

    Each month's turbidity stands at the month's middle, with straight lines between.
    """
    date = day_date(day)
    day_of_year = date.timetuple().tm_yday
    angle = 2 * np.pi / 365 * (day_of_year - 1)
    nearness = 1.00011 + 0.034221 * np.cos(angle) + 0.00128 * np.sin(angle)
    nearness += 0.000719 * np.cos(2 * angle) + 0.000077 * np.sin(2 * angle)
    months = [12, *range(1, 13), 1]
    lengths = np.array([calendar.monthrange(date.year, month)[1] for month in months])
    middles = np.cumsum(lengths) - lengths / 2 - lengths[0]
    monthly = [climate.linke_turbidity[month - 1] for month in months]
    return float(_SOLAR_CONSTANT * nearness), float(np.interp(day_of_year, middles, monthly))


def _ineichen(
    zenith: Floats, pressure: float, altitude: float, turbidity: Floats, dni_extra: Floats
) -> tuple[Floats, Floats]:
    """Return clear-sky GHI and DHI in W/m² (Ineichen and Perez 2002), which are 0 at night.

    `zenith` is apparent, in degrees, `pressure` is in hPa and `altitude` in metres. The air mass is
    that of Kasten and Young (1989).
    """
    is_day, zenith = zenith < 90, np.minimum(zenith, 90)
    cos_zenith = np.cos(np.radians(zenith))
    airmass = pressure / _SEA_LEVEL / (cos_zenith + 0.50572 * (96.07995 - zenith) ** -1.6364)
    fh1, fh2 = np.exp(-altitude / 8000), np.exp(-altitude / 1250)
    cg1, cg2 = 5.09e-5 * altitude + 0.868, 3.92e-5 * altitude + 0.0387
    ghi = is_day * cg1 * dni_extra * cos_zenith
    ghi *= np.exp(-cg2 * airmass * (fh1 + fh2 * (turbidity - 1)))
    dni = (0.664 + 0.163 / fh1) * dni_extra * np.exp(-0.09 * airmass * (turbidity - 1))
    most_beam = 1 - (0.1 - 0.2 * np.exp(-turbidity)) / (0.1 + 0.882 / fh1)
    return ghi, ghi - np.minimum(dni * cos_zenith, ghi * np.maximum(most_beam, 0))

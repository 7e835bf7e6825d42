"""The forecast of a site whose position is suspect, and whose clear sky is therefore unknown.

It repeats the latest reading, within a band from nothing to the most that any sky gives.
"""

from collections.abc import Mapping

import numpy as np

from sunahead.config.plant import Plant
from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.reading import MeanReading, Quantity
from sunahead.pipeline.daylight import SensorDaylight
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.postprocess.power import PowerForecast
from sunahead.solar.clearsky_index import full_scale
from sunahead.solar.sun import ClearSky

_BRIGHTEST_GHI = 1200.0  # W/m². A clear sky gives about this under a sun that is overhead.


def unplaced_forecast(
    minute: int, clear: ClearSky, sensors: SensorDaylight, plant: Plant | None, *, expected: bool
) -> IndexForecast:
    """Return the forecast. `expected` says that a sensor is due.

    Its clear-sky indices give the published GHI wherever the stated sun is up, so that what is
    scored is what was issued.
    """
    standing, power = sensors.standing(minute), None
    ghi = np.array(unplaced_ghi(standing, plant))
    is_up = clear.ghi[1:] > 0
    mean, low, high = np.divide(ghi, clear.ghi[1:], out=np.zeros_like(ghi), where=is_up)
    flags = ["position_suspect", *(str(one.flag) for one in sensors.means.values() if one.flag)]
    if not standing and not sensors.means and (expected or sensors.is_heard):
        flags.append("measurement_missing")
    if plant:
        level = min(_level(standing, "power_kw", plant), plant.max_kw)
        power = PowerForecast(*np.outer([level, 0, plant.max_kw], np.ones(1 + LEADS)))
    return IndexForecast(
        *(minute, clear, "climatology", list(dict.fromkeys(flags)), mean, low, high),
        power=power,
        readings=sensors.means,
        samples=sensors.samples,
        standing=standing,
    )


def unplaced_ghi(standing: Mapping[Quantity, MeanReading], plant: Plant | None) -> list[Floats]:
    """Return GHI, its p10 and its p90 at each lead, in W/m², from the readings that stand."""
    level = _level(standing, "ghi", plant)
    return [np.full(LEADS, value) for value in (level, 0.0, max(level, _BRIGHTEST_GHI))]


def _level(
    standing: Mapping[Quantity, MeanReading], quantity: Quantity, plant: Plant | None
) -> float:
    """Return the quantity's reading, or else the same share of full scale as the other's, or 0."""
    if (reading := standing.get(quantity) or next(iter(standing.values()), None)) is None:
        return 0.0
    share = max(reading.value, 0.0) / full_scale(reading.quantity, plant)
    return share * full_scale(quantity, plant)

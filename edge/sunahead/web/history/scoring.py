"""Scoring the issued forecasts as their readings come, by the rules of `sunahead evaluate`."""

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.reading import MeanReading, Quantity
from sunahead.core.times import MINUTE
from sunahead.solar.clearsky_index import clear_sky_value, full_scale
from sunahead.solar.sun import SunTable
from sunahead.web.history.records import ErrorSums

_LEADS = np.arange(1, 1 + LEADS)
# Forecasts are held for this many minutes, which covers the last lead and a slow, late reading.
_SLOTS = 64
_WEAKEST_CLEAR = 0.01  # Of full scale. A ratio to a smaller clear-sky value would mean nothing.


class RunningScore:
    """Sums the squared errors of one quantity's forecasts at each lead, in W/m² or kW.

    A case is a minute with a forecast and a true reading of its own, from which smart persistence
    starts. The caller gives only the minutes with the sun above `MIN_SCORED_ELEVATION`.
    """

    def __init__(self, quantity: Quantity, sun: SunTable) -> None:
        self._quantity, self._sun, plant = quantity, sun, sun.site.plant
        self._weakest = _WEAKEST_CLEAR * full_scale(quantity, plant)
        self._most = plant.max_kw if plant and quantity == "power_kw" else np.inf
        # (slot, forecaster, 1 + lead): each forecast summed up to each lead, so that its mean over
        # a slow reading's minutes is one difference. The forecasters are those of `ErrorSums`.
        self._summed = np.zeros((_SLOTS, 3, 1 + LEADS))
        # The number of the minute in each slot, once it has a forecast and once it is a case.
        self._issued, self._cases = np.full(_SLOTS, -1), np.full(_SLOTS, -1)
        self._sums = np.zeros((4, LEADS))

    def add_forecast(self, minute: int, issued: Floats, without_camera: Floats) -> None:
        """Keep a minute's expected values at each lead, until their readings have come."""
        number = minute // MINUTE
        self._issued[number % _SLOTS] = number
        self._summed[number % _SLOTS, :2, 1:] = np.cumsum([issued, without_camera], axis=1)

    def add_reading(self, reading: MeanReading) -> None:
        """Score what was forecast for a true reading, and start a case from it.

        A curtailed reading is a lower bound, so a forecast above it is not an error.
        """
        number, span = reading.time // MINUTE, reading.span
        if self._issued[number % _SLOTS] != number:
            return
        leads = _LEADS[span - 1 :]
        slots = (number - leads) % _SLOTS
        means = (self._summed[slots, :, leads] - self._summed[slots, :, leads - span]) / span
        errors = means.T - reading.value
        if reading.flag == "measurement_curtailed":
            errors = np.minimum(errors, 0)
        scored = self._cases[slots] == number - leads
        self._sums[0, span - 1 :] += scored
        self._sums[1:, span - 1 :] += scored * errors**2
        self._cases[number % _SLOTS] = number
        self._summed[number % _SLOTS, 2, 1:] = self._smart_persistence(reading).cumsum()

    def sums(self) -> ErrorSums | None:
        """Return the sums since the last `reset`, or None if nothing has been scored."""
        if not self._sums[0].any():
            return None
        return ErrorSums(*(tuple(float(f"{x:.6g}") for x in row) for row in self._sums.tolist()))

    def reset(self) -> None:
        """Start new sums. Forecasts that are still waiting will count toward them."""
        self._sums[:] = 0

    def _smart_persistence(self, reading: MeanReading) -> Floats:
        """Hold the reading's share of the clear-sky value, up to the plant's limit."""
        middle = reading.time - (reading.span - 1) * MINUTE / 2
        ends = np.append(middle, reading.time + MINUTE * _LEADS)
        clear = np.maximum(clear_sky_value(self._sun, ends, self._quantity), self._weakest)
        least = 1 if reading.flag == "measurement_clipped" else 0
        return np.asarray(np.minimum(max(reading.value / clear[0], least) * clear[1:], self._most))

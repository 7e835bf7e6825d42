"""The plant as its meter shows it: a scale, and a factor on the beam for each time of day.

The scale takes in losses and soiling. The beam's factors take in a shaded horizon, the afternoon's
heat and a wrong orientation. They are kept by the sun's hour angle, and follow its declination by
fading: the sun's path moves by under half a degree a day.

The model is `measured = scale * modelled + extra[hour angle] * beam`, fitted by ridge regression.
With a pyranometer, `modelled` is for the measured GHI. Without one, only clear periods are used.
"""

import math
from collections import deque

import numpy as np

from sunahead.config.plant import Plant
from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import MIN_SCORED_ELEVATION
from sunahead.core.reading import MeanReading
from sunahead.core.times import MINUTE, solar_day
from sunahead.postprocess.clear_periods import ClearPeriods, Comparison
from sunahead.solar.power_curves import PowerCurves, on_curve
from sunahead.solar.sun import ClearSky, SunTable

_BINS = 288  # Of 5 minutes each, which is about how long the edge of a shadow takes to pass.
# The sums that are kept for each bin, as the two values of a `Comparison` that each multiplies.
_SUMS = (
    *(("modelled", "modelled"), ("modelled", "measured")),
    *(("beam", "beam"), ("beam", "modelled"), ("beam", "measured")),
)
_HALF_LIFE = 7000  # Minutes that were learned from: ten days with a pyranometer.
# Beforehand, the scale and each beam factor are thought to lie within about this much of 1.
_SCALE_PRIOR, _BEAM_PRIOR = 0.15, 0.15
_SCALE_RANGE, _BEAM_RANGE = (0.2, 2.0), (0.0, 3.0)
# The model errs by its split, by this share of the power for the unknown temperature, and by this
# share of the capacity at any power. Its errors last for minutes, so each minute counts for less.
MODEL_ERROR, _LEAST_ERROR, _MINUTES_OF_ONE_ERROR = 0.04, 0.005, 5
_LEAST_POWER = 0.02  # Of the capacity. Below it, an inverter's own use would distort the ratio.
# A held plant is recognised only after some minutes, so readings wait this long to be learned from.
_DELAY = 10 * MINUTE
# At first, a smooth ratio counts as clear from 0.65 up. Once the scale is known, from 88 % of it.
_LEAST_CLEAR, _LEAST_OF_SCALE = 0.65, 0.88

# A plant is suspect after 5 clear minutes in which it made 40 % more than its description allows,
# which no cold, clean day explains. For one that is typed as facing the pole, 12 % is enough. The
# count falls again, ten times more slowly, in clear minutes that fit.
_TOO_MUCH, _TOO_MUCH_FACING_POLE, _SUSPECT_AFTER, _MOST_MISFIT = 1.4, 1.12, 5, 60
_JUDGED_POWER = 0.15  # Of the capacity. At less, the ratio hangs on the diffuse light.
_PLAUSIBLE_SCALE = (0.5, 1.4)


class LearnedPlant:
    """Corrects the described plant's power curves by what the meter has shown.

    `recent` holds the latest comparisons with a pyranometer, and whether each was a lower bound.
    """

    def __init__(self, sun: SunTable, plant: Plant) -> None:
        self.plant, self._sun, self._capacity = plant, sun, plant.dc_kw
        self._place = sun.site.location
        facing_pole = any(array.faces_pole(self._place.latitude) for array in plant.arrays)
        self._too_much = _TOO_MUCH_FACING_POLE if facing_pole else _TOO_MUCH
        self._sums = np.zeros((len(_SUMS), _BINS))
        self._shade_seen = np.zeros(_BINS)  # The solar day on which a bin first looked shaded.
        self._misfit = np.zeros(1)
        self._clear_periods, self._waiting = ClearPeriods(), deque[Comparison]()
        self.recent: deque[tuple[Comparison, bool]] = deque(maxlen=15)
        self._scale = 1.0
        self._beam: Floats = np.ones(_BINS)
        self._solved_on: int | None = None

    def learned(self) -> dict[str, Floats]:
        """Return the live arrays that it learns, by their stored names."""
        sums = {f"plant.{a}_{b}": row for (a, b), row in zip(_SUMS, self._sums, strict=True)}
        return {**sums, "plant.shade_seen": self._shade_seen, "plant.misfit": self._misfit}

    @property
    def is_suspect(self) -> bool:
        """Whether the meter's readings cannot come from the plant as it is described."""
        plausible = _PLAUSIBLE_SCALE[0] <= self._scale <= _PLAUSIBLE_SCALE[1]
        return bool(self._misfit[0] >= _SUSPECT_AFTER or not plausible)

    def curves(self, ends: Array) -> PowerCurves:
        """Return the corrected curves for the consecutive minutes that end at these times.

        What the meter alone has taught comes into force with the next day, since the readings of
        one day must all be turned into clear-sky indices by the same curves.
        """
        if (today := solar_day(int(ends[-1]), self._place.longitude)) != self._solved_on:
            self._solved_on = today
            self._scale, self._beam = self._solve()
        clear = self._sun.minute_means_from(int(ends[0]), len(ends))
        beam = self._beam_factor(_hour_angle(clear, self._place.latitude))
        return self._sun.power_curves(ends).scaled(self._scale, beam)

    def corrected(self, comparison: Comparison) -> float:
        """Return what the learned model gives for a comparison, as a share of the capacity."""
        factor = float(self._beam_factor(np.array(comparison.hour_angle)))
        return self._scale * (comparison.modelled - comparison.beam) + factor * comparison.beam

    def compare(self, meter: MeanReading, ends: Array, clearsky_indices: Floats) -> None:
        """Learn from a reading, given the pyranometer's clear-sky index in each of its minutes."""
        if meter.flag == "plant_down" or not (
            one := self._comparison(meter, ends, clearsky_indices)
        ):
            return
        self.recent.append((one, meter.is_lower_bound))
        if meter.is_lower_bound:
            self._waiting.clear()
            return
        # Near the limit, only readings that happened to be low would be exact.
        if self.corrected(one) * self._capacity < 0.9 * (self.plant.limit_kw or math.inf):
            self._waiting.append(one)
        while self._waiting and not 0 <= one.time - self._waiting[0].time < _DELAY:
            self._learn(self._waiting.popleft())
            self._solved_on = None
        for steady, lighting in self._clear_periods.add(one, _LEAST_CLEAR):
            if lighting == "clear":
                self._count_misfit(steady)

    def watch(self, meter: MeanReading, ends: Array) -> None:
        """Learn from a reading with no pyranometer, if it turns out to be clear or shaded."""
        if meter.flag or not (one := self._comparison(meter, ends, np.ones(len(ends)))):
            return
        known = self._sums[0].sum() / (self._sums[0].sum() + 100 / _SCALE_PRIOR**2)
        scale = min(self._solve()[0], 1.0)
        least = _LEAST_CLEAR + known * (_LEAST_OF_SCALE * scale - _LEAST_CLEAR)
        today = solar_day(one.time, self._place.longitude)
        if one.ratio >= least:
            self._shade_seen[_bin(one)] = 0
        for steady, lighting in self._clear_periods.add(one, least):
            if lighting == "clear":
                self._count_misfit(steady)
            # A smooth cloud can look like shade, but hardly at the same time on two days.
            first_seen = self._shade_seen[_bin(steady)] or today
            if lighting == "shade":
                self._shade_seen[_bin(steady)] = first_seen
            if lighting == "clear" or first_seen != today:
                self._learn(steady)

    def _comparison(
        self, meter: MeanReading, ends: Array, clearsky_indices: Floats
    ) -> Comparison | None:
        clear = self._sun.minute_means_from(int(ends[0]), len(ends))
        described = self._sun.power_curves(ends)
        total, diffuse, split_error = (
            float(on_curve(curve, clearsky_indices).mean()) / self._capacity
            for curve in (described.total, described.diffuse, described.split_error)
        )
        if total < _LEAST_POWER or clear.up.min() < math.sin(
            math.radians(MIN_SCORED_ELEVATION / 2)
        ):
            return None
        hour_angle = float(_hour_angle(clear, self._place.latitude)[len(ends) // 2])
        error = math.hypot(split_error, MODEL_ERROR * total, _LEAST_ERROR)
        measured = meter.value / self._capacity
        return Comparison(
            meter.time, meter.span, hour_angle, measured, total, total - diffuse, error
        )

    def _learn(self, one: Comparison) -> None:
        """Add a comparison to the sums, shared among the bins that its span covers."""
        weight = one.span / _MINUTES_OF_ONE_ERROR / one.error**2
        reach = one.span // 10
        bins = (_bin(one) + np.arange(-reach, reach + 1)) % _BINS
        products = np.array([getattr(one, a) * getattr(one, b) for a, b in _SUMS])
        self._sums *= 0.5 ** (one.span / _HALF_LIFE)
        self._sums[:, bins] += weight / len(bins) * products[:, None]

    def _count_misfit(self, one: Comparison) -> None:
        if max(one.modelled, one.measured / 2) >= _JUDGED_POWER:
            step = 1.0 if one.ratio > self._too_much else -0.1
            self._misfit[0] = min(max(self._misfit[0] + step * one.span, 0), _MOST_MISFIT)

    def _solve(self) -> tuple[float, Floats]:
        """Return the scale and each bin's beam factor. Each bin's own term is eliminated first."""
        model_model, model_meter, beam_beam, beam_model, beam_meter = self._sums
        beam_beam = beam_beam + 1 / _BEAM_PRIOR**2
        above = (model_meter - beam_model * beam_meter / beam_beam).sum() + 1 / _SCALE_PRIOR**2
        below = (model_model - beam_model**2 / beam_beam).sum() + 1 / _SCALE_PRIOR**2
        scale = min(max(float(above / below), _SCALE_RANGE[0]), _SCALE_RANGE[1])
        return scale, (scale + (beam_meter - scale * beam_model) / beam_beam).clip(*_BEAM_RANGE)

    def _beam_factor(self, hour_angle: Floats) -> Floats:
        return np.asarray(np.interp(hour_angle * _BINS - 0.5, np.arange(_BINS), self._beam))


def _hour_angle(sun: ClearSky, latitude: float) -> Floats:
    """Return the sun's hour angle in turns: 0 at solar midnight, and 0.5 at noon."""
    pole = math.radians(latitude)
    toward_meridian = sun.up * math.cos(pole) - sun.north * math.sin(pole)
    return np.asarray(0.5 + np.arctan2(-sun.east, toward_meridian) / math.tau)


def _bin(one: Comparison) -> int:
    return int(one.hour_angle * _BINS) % _BINS

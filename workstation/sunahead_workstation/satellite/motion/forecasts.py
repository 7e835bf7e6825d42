"""The cloud forecasts that need no network: persistence, cloud motion, and its blurred form."""

import bisect
from collections.abc import Collection, Sequence

import cv2
import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.times import HOUR, MINUTE
from sunahead_workstation.satellite.imagery.archive import Archive
from sunahead_workstation.satellite.motion.flow import (
    LONGEST_GAP,
    SHORTEST_GAP,
    Extrapolation,
    backward_flow,
    extrapolate,
    gaussian,
)

PERSISTENCE, MOTION, BLURRED = "persistence", "cloud-motion", "blurred-cloud-motion"
# A frame this close to a lead's time serves as its truth. Scans do not keep exact times.
TARGET_WITHIN = 6 * MINUTE

# The widths of blur that are tried, in km.
_SIGMAS = 2.0 * 1.5 ** np.arange(12)
# Until there is enough to fit, the blur grows by this many km for each hour of lead.
_DEFAULT_KM_AN_HOUR = 12.0
# A lead's blur is fitted once it has this many past forecasts with a truth, and to at most this
# many issue times. More would steady the fit and slow each day's first outlook.
_FEWEST_PAIRS, _MOST_ISSUES = 5, 60
# Frames are shrunk to this many pixels a side for the fit, so that its cost is bounded.
_FITTING_SIDE = 192


def flow_at(archive: Archive, time: int) -> Floats | None:
    """Measure the backward flow at a frame, or return None if no earlier frame suits."""
    if (before := frame_before(archive, time)) is None:
        return None
    return backward_flow(archive.albedo(before), archive.albedo(time), (time - before) / MINUTE)


def frame_before(archive: Archive, time: int) -> int | None:
    """Return the time of the newest earlier frame that flow can be measured from, if any."""
    place = bisect.bisect(archive.times, time - SHORTEST_GAP)
    before = archive.times[place - 1] if place else None
    return before if before is not None and time - before <= LONGEST_GAP else None


def blurred(moved: Extrapolation, sigma_km: float, pixel_km: float) -> Floats:
    """Blur an extrapolation, because small clouds do not last and their position is unsure."""
    return gaussian(moved.plane, sigma_km / pixel_km)


class BlurTuner:
    """Chooses each lead's blur by the least squared error on earlier days.

    Marchesoni-Acland et al. (2023) also tune one blur for each lead. Here it is tuned again each
    day, and never on the day that it serves or on the solar days in `held_out`.
    """

    def __init__(
        self, archive: Archive, leads: Sequence[int], held_out: Collection[int] = ()
    ) -> None:
        self._archive, self.leads, self._held_out = archive, leads, held_out
        self._errors: dict[int, Floats] = {}
        self._fitted: tuple[int, list[float]] | None = None

    def km(self, time: int) -> list[float]:
        """Return each lead's Gaussian sigma in km, for a forecast from the frame at `time`."""
        archive = self._archive
        if self._fitted is None or self._fitted[0] != archive.day(time):
            earlier = [t for t in archive.recent_times(time) if archive.day(t) < archive.day(time)]
            earlier = [t for t in earlier if archive.day(t) not in self._held_out]
            # One issue time is taken from each hour, so that its errors can be reused next day.
            issues = list({t // HOUR: t for t in earlier}.values())[-_MOST_ISSUES:]
            cached = self._errors
            self._errors = {
                t: cached[t] if t in cached else self._squared_errors(t) for t in issues
            }
            self._fitted = archive.day(time), self._best()
        return self._fitted[1]

    def _best(self) -> list[float]:
        """Return each lead's sigma with the least error, or the default if it has too few pairs."""
        errors = np.reshape([*self._errors.values()], (-1, len(self.leads), len(_SIGMAS)))
        pairs, best = (errors[..., 0] > 0).sum(axis=0), _SIGMAS[errors.sum(axis=0).argmin(axis=1)]
        unfitted = _DEFAULT_KM_AN_HOUR * np.array(self.leads) / 60
        sigmas: list[float] = np.where(pairs >= _FEWEST_PAIRS, best, unfitted).tolist()
        return sigmas

    def _squared_errors(self, time: int) -> Floats:
        """Return one issue time's (lead, sigma) sums of squared errors, or 0 with no truth."""
        archive, sums = self._archive, np.zeros((len(self.leads), len(_SIGMAS)))
        if (flow := flow_at(archive, time)) is None:
            return sums
        scale = min(1.0, _FITTING_SIDE / max(flow.shape))

        def small(planes: Floats) -> Floats:
            return np.asarray(
                cv2.resize(planes, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            )

        forecasts = extrapolate(small(archive.albedo(time)), small(flow) * scale, self.leads)
        for number, (lead, moved) in enumerate(zip(self.leads, forecasts, strict=True)):
            later = archive.near(time + lead * MINUTE, TARGET_WITHIN)
            if later is not None and later > time and archive.day(later) == archive.day(time):
                truth, km = small(archive.albedo(later)), archive.crop.mean_km / scale
                errors = (blurred(moved, sigma, km) - truth for sigma in _SIGMAS)
                sums[number] = [np.square(error[moved.valid]).sum() for error in errors]
        return sums

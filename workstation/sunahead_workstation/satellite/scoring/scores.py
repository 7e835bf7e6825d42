"""Scoring every satellite method on the same cases and the same pixels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import cv2
import numpy as np
from msgspec import Struct
from skimage.metrics import structural_similarity

from sunahead.core.arrays import Array, Floats
from sunahead.core.console import progress
from sunahead.core.times import MINUTE
from sunahead_workstation.evaluation.metrics import Sums, error_terms, errors, ratio
from sunahead_workstation.evaluation.summary import Estimate, day_draws, estimate
from sunahead_workstation.satellite.imagery.sources import SatelliteSource, kind_of_data
from sunahead_workstation.satellite.motion.flow import extrapolate
from sunahead_workstation.satellite.motion.forecasts import (
    BLURRED,
    MOTION,
    PERSISTENCE,
    TARGET_WITHIN,
    BlurTuner,
    blurred,
    flow_at,
)
from sunahead_workstation.satellite.networks.inputs import clear_ghi, measured_index
from sunahead_workstation.satellite.station.forecast import CLOUD_INDEX, station_forecast

if TYPE_CHECKING:
    from sunahead_workstation.satellite.networks.trained import SatelliteModel

SMART, CLEAR, MEAN_SKY = "smart persistence", "clear sky", "mean sky of the days before"

# Cases are at least this far apart, because closer ones would nearly repeat one another.
_CASE_SPACING = 25 * MINUTE
# The side of SSIM's window in pixels, which is scikit-image's default.
_SSIM_WINDOW = 7
# The 15-minute mean around this lead ends at the issue time, so persistence may use it.
_LAST_QUARTER_HOUR = -7


class LeadMetrics(Struct, frozen=True):
    """One method's metrics at one lead."""

    cases: int
    metrics: dict[str, Estimate]


class SatelliteScores(Struct, frozen=True, kw_only=True):
    """The result of `sunahead satellite evaluate`.

    `clouds` is in albedo and `station` in W/m². Both are keyed by method and then by lead in
    minutes.
    """

    schema: int = 1
    data: str
    days: int
    frames: dict[str, int]
    clouds: dict[str, dict[int, LeadMetrics]]
    station: dict[str, dict[int, LeadMetrics]]


@dataclass(frozen=True)
class SatelliteEvaluation:
    """The scores, with each method's and lead's RMSE at each pixel of the first source."""

    scores: SatelliteScores
    maps: dict[tuple[str, int], Floats]


class _DailySums:
    """Accumulates the terms of the metrics by method, lead and day."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, int], dict[object, Sums]] = defaultdict(dict)

    def add(self, method: str, lead: int, day: object, terms: Sums) -> None:
        """Add one case's terms."""
        sums = self._sums[method, lead].setdefault(day, {})
        for name, values in (terms | {"cases": np.ones(1)}).items():
            sums[name] = np.add(sums.get(name, 0), np.sum(values, dtype=np.float64))

    def rows(self) -> dict[str, dict[int, LeadMetrics]]:
        """Compute the metrics by method and lead, with intervals from resampling days."""
        rows: dict[str, dict[int, LeadMetrics]] = defaultdict(dict)
        for (method, lead), days in sorted(self._sums.items(), key=lambda item: item[0][1]):
            draws, daily = day_draws(len(days)), list(days.values())
            sums = {name: draws @ np.array([day[name] for day in daily]) for name in daily[0]}
            metrics = {name: estimate(values) for name, values in _metrics(sums).items()}
            rows[method][lead] = LeadMetrics(int(sums["cases"][0]), metrics)
        return dict(rows)


def evaluate(
    sources: Sequence[SatelliteSource],
    models: Sequence["SatelliteModel"],
    leads: Sequence[int],
    label: str,
) -> SatelliteEvaluation:
    """Score the baselines and the models at `leads` minutes, which every model must have."""
    clouds, station, frames = _DailySums(), _DailySums(), defaultdict[str, int](int)
    squares: dict[tuple[str, int], Floats] = {}
    for number, source in enumerate(sources):
        archive, times = source.archive, _spaced(source.times)
        for reason, count in {"used": len(source.times), **archive.dropped}.items():
            frames[reason] += count
        blur = BlurTuner(archive, leads, source.days or ())
        with progress("Scoring", len(times)) as advance:
            for done, time in enumerate(times, 1):
                day = number, archive.day(time)
                for lead, truth, valid, planes in _cloud_cases(source, time, blur, models):
                    for method, plane in planes.items():
                        clouds.add(method, lead, day, _cloud_terms(plane, planes, truth, valid))
                        if number == 0:
                            both = np.stack([(plane - truth) ** 2 * valid, valid])
                            squares[method, lead] = squares.get((method, lead), 0) + both
                for method, lead, terms in _station_terms(source, time, blur, models):
                    station.add(method, lead, day, terms)
                advance(done, archive.site.location.id)
    scores = SatelliteScores(
        data=kind_of_data(sources, label),
        days=sum(len(set(map(source.archive.day, source.times))) for source in sources),
        frames=dict(frames),
        clouds=clouds.rows(),
        station=station.rows(),
    )
    return SatelliteEvaluation(
        scores, {key: np.sqrt(ratio(*both)) for key, both in squares.items()}
    )


def _spaced(times: Sequence[int]) -> list[int]:
    """Thin ascending times until they are at least `_CASE_SPACING` apart."""
    kept = list(times[:1])
    for time in times:
        if time - kept[-1] >= _CASE_SPACING:
            kept.append(time)
    return kept


def _cloud_cases(
    source: SatelliteSource, time: int, blur: BlurTuner, models: Sequence["SatelliteModel"]
) -> list[tuple[int, Floats, Array, dict[str, Floats]]]:
    """Return the lead, truth, valid pixels and forecasts, for each lead that has a true frame."""
    archive, cases = source.archive, []
    networks = {m: m.clouds(archive, time) for m in models if m.design.kind.frames}
    if (flow := flow_at(archive, time)) is None or any(one is None for one in networks.values()):
        return []
    present = archive.albedo(time)
    forecasts = extrapolate(present, flow, blur.leads)
    for lead, moved, sigma in zip(blur.leads, forecasts, blur.km(time), strict=True):
        later = archive.near(time + lead * MINUTE, TARGET_WITHIN)
        if later is not None and later > time and moved.valid.any():
            planes = {PERSISTENCE: present, MOTION: moved.plane}
            planes[BLURRED] = blurred(moved, sigma, archive.crop.mean_km)
            planes |= {
                m.name: one[m.design.leads.index(lead)] for m, one in networks.items() if one
            }
            cases.append((lead, archive.albedo(later), moved.valid, planes))
    return cases


def _cloud_terms(plane: Floats, planes: dict[str, Floats], truth: Floats, valid: Array) -> Sums:
    """Return what one cloud forecast adds to the sums, on the valid pixels."""
    _, ssim = structural_similarity(  # type: ignore[no-untyped-call]
        plane, truth, win_size=_SSIM_WINDOW, data_range=1.0, full=True
    )
    window = np.ones((_SSIM_WINDOW, _SSIM_WINDOW), np.uint8)
    inner = cv2.erode(valid.astype(np.uint8), window) > 0  # SSIM needs a wholly valid window.
    return error_terms(plane[valid], truth[valid]) | {
        "baseline": (planes[PERSISTENCE] - truth)[valid] ** 2,
        "blurred": (planes[BLURRED] - truth)[valid] ** 2,
        "ssim": ssim[inner],
        "ssim_count": inner.astype(float),
    }


def _station_terms(
    source: SatelliteSource, time: int, blur: BlurTuner, models: Sequence["SatelliteModel"]
) -> list[tuple[str, int, Sums]]:
    """Return the method, lead and terms of each station forecast from one frame, in W/m²."""
    archive, measured, leads = source.archive, source.measured, (0, *blur.leads)
    if not measured:
        return []
    latest, *truth = measured_index(archive, measured, time, (_LAST_QUARTER_HOUR, *leads))
    plain = station_forecast(archive, time, blur)
    methods = {CLOUD_INDEX: np.array([plain.now, *plain.clearsky_index])}
    bands = {CLOUD_INDEX: np.array([[np.nan, *plain.low], [np.nan, *plain.high]])}
    for model in (model for model in models if not model.design.kind.frames):
        if (clearsky_index := model.station(archive, time)) is None:
            return []
        places = [(0, *model.design.leads).index(lead) for lead in leads]
        methods[model.name], bands[model.name] = (
            clearsky_index[places],
            (clearsky_index + model.band.T)[:, places],
        )
    steady = {SMART: latest, CLEAR: 1.0, MEAN_SKY: source.mean_index_before(archive.day(time))}
    methods |= {name: np.full(len(leads), value) for name, value in steady.items()}
    found = []
    for n, clear in enumerate(clear_ghi(archive, time, leads)):
        for name, clearsky_index in methods.items() if np.isfinite(truth[n] + latest) else ():
            low, high = bands[name][:, n] if name in bands else (np.nan, np.nan)
            terms = error_terms(clearsky_index[n] * clear, truth[n] * clear) | {
                "baseline": ((latest - truth[n]) * clear) ** 2,
                "banded": np.isfinite(low),
                "covered": low <= truth[n] <= high,
            }
            found.append((name, leads[n], terms))
    return found


def _metrics(sums: Sums) -> Sums:
    """Compute the metrics from sums: SSIM and PSNR for clouds, and coverage for a station."""
    metrics, mean = errors(sums), ratio(sums["truth"], sums["count"])
    metrics |= {f"relative_{name}": ratio(values, mean) for name, values in metrics.items()}
    metrics["skill"] = 1 - np.sqrt(ratio(sums["squared"], sums["baseline"]))
    if "ssim" not in sums:
        return metrics | {"coverage": ratio(sums["covered"], sums["banded"])}
    metrics["skill_over_blurred"] = 1 - np.sqrt(ratio(sums["squared"], sums["blurred"]))
    with np.errstate(divide="ignore"):
        psnr = -20 * np.log10(metrics["rmse"])
    return metrics | {"ssim": ratio(sums["ssim"], sums["ssim_count"]), "psnr": psnr}

"""Train every satellite network for about the same CPU time, and score it on unseen days.

    python -m benchmarks.satellite_networks clouds WORK GULF     GULF holds the GOES-16 days
    python -m benchmarks.satellite_networks stations WORK        on simulated sites

It runs on one thread. After an interruption, the same command goes on where it stopped. To choose
between cloud networks' settings, give each with --run, and score them with --validation.
"""

import argparse
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import cv2
import msgspec
import torch

from sunahead.config.site import Location, Site
from sunahead.config.site_file import site_text
from sunahead.core.times import day_date
from sunahead.runtimes.manifest import MANIFEST
from sunahead_training.data.splits import TRAIN
from sunahead_workstation.evaluation.summary import Estimate
from sunahead_workstation.satellite.imagery.sources import SatelliteSource, open_sources
from sunahead_workstation.satellite.networks.design import NetworkDesign, RecipeName
from sunahead_workstation.satellite.networks.trained import SatelliteModel, load_satellite_model
from sunahead_workstation.satellite.scoring.scores import LeadMetrics, evaluate
from sunahead_workstation.satellite.simulate import write_days
from sunahead_workstation.satellite.training import fitting, train

LEADS = (60, 120)


class NetworkRun(NamedTuple):
    """A network, its width, its steps for each lead, and any size in km to average pixels to."""

    network: str
    filters: int
    steps: int
    pixel_km: int = 0

    @property
    def folder(self) -> str:
        """The name of its bundle's folder."""
        pixels = f"-{self.pixel_km}km" if self.pixel_km else ""
        return f"{self.network}-{self.filters}-{self.steps}{pixels}"


# The steps are fixed so that a run can be repeated. They were set by timing a few of each network's
# on one AVX2 core, and the tables give the time that they then took.
CLOUD_RUNS = (
    NetworkRun("unet-diff", 8, 1800, 6),
    NetworkRun("irradiancenet-geo", 8, 660, 6),
    NetworkRun("nested-unet", 8, 570, 6),
    NetworkRun("r2-unet", 8, 545, 6),
    NetworkRun("attention-unet", 8, 980, 6),
    NetworkRun("unet-wgan", 8, 1500, 6),
    NetworkRun("irradiancenet", 8, 660, 6),
    NetworkRun("unet", 8, 1800, 6),
    # The papers' best network is also trained for longer, at their width.
    NetworkRun("unet-diff", 16, 1700, 6),
)
STATION_RUNS = (
    NetworkRun("mlp", 0, 500),
    NetworkRun("resnet", 8, 360),
    NetworkRun("double-resnet", 8, 140),
    NetworkRun("cnn-3d", 8, 190),
    NetworkRun("resnet-lstm", 8, 165),
    NetworkRun("double-resnet-lstm", 8, 85),
    NetworkRun("resnet-attention", 8, 160),
)

GULF = Site(Location("gulf", 25.0, -91.0, 0.0))
# This side in km takes in the whole of each Gulf frame and of each simulated one.
CROP_KM = 800.0
# The last days are the test. `train_bundle` holds out two of the others, which serve as validation.
TEST_DAYS = 5
# The seeds of the simulated sites, and the days of each.
SEEN, UNSEEN = (range(101, 107), 14), (range(1, 5), 6)


def trained(run: NetworkRun, sources: Sequence[SatelliteSource], work: Path) -> SatelliteModel:
    """Train a run's bundle unless it is there, and log the CPU seconds of the fit beside it."""

    def timed_fit(*arguments: Any) -> None:
        start = time.process_time()
        try:
            fitting.fit(*arguments)
        finally:
            with (work / f"{run.folder}.seconds").open("a") as log:
                print(time.process_time() - start, file=log)

    if not (work / run.folder / MANIFEST).exists():
        design = {
            "network": run.network,
            "leads": LEADS,
            "filters": run.filters,
            "depth": 50,
            "step_minutes": train.usual_step(sources),
            "pixel_km": train.network_pixel_km(sources, run.pixel_km),
            "crop_km": CROP_KM,
        }
        options = fitting.TrainingOptions(run.steps, 0, recipe=RecipeName.cpu)
        with patch.object(train, "fit", timed_fit):
            checked = msgspec.convert(design, NetworkDesign)
            train.train_bundle(sources, checked, options, work / run.folder, "measured")
    model = load_satellite_model(work / run.folder)
    model.name = run.folder
    return model


def clouds(work: Path, gulf: Path, runs: Sequence[NetworkRun], *, validation: bool) -> None:
    """Train cloud networks on the Gulf's first days, and score them on the test or validation."""
    (config := work / "gulf.toml").write_text(site_text(GULF))
    with open_sources([gulf], config, CROP_KM, infrared=False) as (source,):
        days = sorted(set(map(source.archive.day, source.times)))
        seen = replace(source, days=frozenset(days[:-TEST_DAYS]))
        models = [trained(run, [seen], work) for run in runs]
        training_days = train.split([seen])[TRAIN][0].days or ()
        scored = set(days[:-TEST_DAYS]) - set(training_days) if validation else days[-TEST_DAYS:]
        print("Scoring", ", ".join(str(day_date(day)) for day in sorted(scored)))
        held_out = replace(source, days=frozenset(scored))
        scores = evaluate([held_out], models, LEADS, "measured").scores
    print_table(scores.clouds, work, ".4f", "skill_over_blurred")


def stations(work: Path) -> None:
    """Train the station networks on some simulated sites, and score them on others."""
    with open_sources(simulated(work, *SEEN), None, CROP_KM, infrared=True) as seen:
        models = [trained(run, seen, work) for run in STATION_RUNS]
    with open_sources(simulated(work, *UNSEEN), None, CROP_KM, infrared=True) as unseen:
        scores = evaluate(unseen, models, LEADS, "simulated").scores
    print_table(scores.station, work, ".0f", "coverage")


def simulated(work: Path, seeds: Sequence[int], days: int) -> list[Path]:
    """Return the folder of each simulated site, and write those that are not there."""
    folders, unfinished = [work / f"site-{seed}" for seed in seeds], work / "unfinished"
    for seed, folder in zip(seeds, folders, strict=True):
        if not folder.exists():
            shutil.rmtree(unfinished, ignore_errors=True)
            list(write_days(unfinished, seed, days))
            unfinished.rename(folder)
    return folders


def print_table(rows: dict[str, dict[int, LeadMetrics]], work: Path, form: str, last: str) -> None:
    """Print each method's CPU time, its errors in `form`, its skill, and the metric `last`."""
    print(f"| Lead | Method | CPU, s | Cases | RMSE | MAE | Skill | {last} |\n{'|---' * 8}|")
    for lead in next(iter(rows.values())):
        for name, by_lead in rows.items():
            log, metrics = work / f"{name}.seconds", by_lead[lead].metrics
            seconds = f"{sum(map(float, log.read_text().split())):.0f}" if log.exists() else ""
            errors = (with_interval(metrics[key], form) for key in ("rmse", "mae"))
            shares = (with_interval(metrics[key], ".1%") for key in ("skill", last))
            print("", lead, name, seconds, by_lead[lead].cases, *errors, *shares, "", sep=" | ")


def with_interval(one: Estimate, form: str) -> str:
    """Format an estimate and its 95 % interval."""
    value = "" if one.value is None else format(one.value, form)
    return value if one.low is None else f"{value} ({one.low:{form}} to {one.high:{form}})"


def main() -> None:
    """Run one of the two benchmarks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("clouds", "stations"))
    parser.add_argument("work", type=Path)
    parser.add_argument("gulf", type=Path, nargs="?")
    parser.add_argument("--validation", action="store_true", help="leave the test days unscored")
    parser.add_argument("--run", nargs=4, action="append", metavar=NetworkRun._fields)
    given = parser.parse_args()
    if (given.part == "clouds") != bool(given.gulf):
        parser.error("clouds needs the folder of Gulf frames, and stations takes none.")
    if not given.gulf and (given.validation or given.run):
        parser.error("--validation and --run go with clouds.")
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    given.work.mkdir(parents=True, exist_ok=True)
    if given.gulf:
        runs = [NetworkRun(name, *map(int, numbers)) for name, *numbers in given.run or ()]
        clouds(given.work, given.gulf, runs or CLOUD_RUNS, validation=given.validation)
    else:
        stations(given.work)


if __name__ == "__main__":
    main()

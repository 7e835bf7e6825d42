"""Train the XceptionLSTM at its published size on a CPU, and score it on its test days.

It needs what `simulated_sites.py WORK --set paper` has made. The result is the run WORK/paper-run,
or WORK/paper-full-run at the full length. After an interruption, run it again.

A step at the published size is so slow that most of the learning is done by a narrow copy of the
network: first on frames of half the side, and then on whole ones. That copy is widened to the
published size, and trained on.
"""

import argparse
import logging
from dataclasses import replace as changed
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from msgspec.structs import replace

from sunahead.core.horizon import LEADS
from sunahead_training.data.splits import days_of
from sunahead_training.fitting.held_out import (
    baselines,
    mask_without_persistence,
    predict,
    rmse,
    torch_steps,
)
from sunahead_training.fitting.muon import Muon
from sunahead_training.fitting.run import Run, Settings, start_run
from sunahead_training.fitting.schedule import Schedule, cosine
from sunahead_training.fitting.stages import fit
from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import Network, build_network
from sunahead_training.models.weights import load_network
from sunahead_training.models.widening import widen

PAPER = PRESETS["paper"]
# The early layers have the most pixels, so they are narrowed the most.
NARROW_WIDTHS = ((16,), (16,), (16, 16), (32, 32), (64,), (32,))
NARROW = replace(
    PAPER,
    blocks=tuple(replace(b, widths=w) for b, w in zip(PAPER.blocks, NARROW_WIDTHS, strict=True)),
    normalise_layers=True,
    decoder_widths=(128, 32),
)
SCHEDULE = Schedule(Muon, (16, 24), (5e-3, 2e-3), cosine, 0.25, stage_2_warm_up_steps=30)


class Length(NamedTuple):
    """The first part of the runs' names, and the epochs of each stage in the order that it runs."""

    prefix: str
    half_size_frames: float
    narrow_frames: float
    narrow_windows: float
    wide_windows: float


# On one core of an AMD EPYC, an epoch of these four stages takes about 1.1, 3.2, 3.3 and 39
# minutes. The full length is sized from that to fill four hours of two cores.
LENGTHS = {
    "short": Length("paper", 6, 1.5, 2.7, 0.15),
    "full": Length("paper-full", 24, 6, 15, 8),
}


def train(work: Path, length: Length) -> Run:
    """Go through the three runs, and return the last."""
    sites = sorted((work / "paper").glob("[0-9]*"))

    def trained(name: str, start: Network, settings: Settings, schedule: Schedule) -> Run:
        folder = work / f"{length.prefix}-{name}"
        run = start_run(folder, sites, settings, cache=work / "cache", start=start)
        fit(run, schedule=schedule)
        return run

    torch.manual_seed(0)
    network, settings = build_network(NARROW), Settings("paper", 0, length.half_size_frames, 0, ())
    run = trained("half-size", network, settings, changed(SCHEDULE, half_size=True))

    settings = Settings("paper", 1, length.narrow_frames, length.narrow_windows, ())
    run = trained("narrow", load_network(run.weights)[0], settings, SCHEDULE)

    torch.manual_seed(0)
    network = widen(load_network(run.weights)[0], PAPER)
    settings = Settings("paper", 2, 0, length.wide_windows, (), start=run.folder.name, rate=0.05)
    return trained("run", network, settings, changed(SCHEDULE, batch=(16, 12)))


def print_scores(run: Run) -> None:
    """Print the R² of the present, and the RMSE at each lead, on every frame of the test days."""
    network, rows = load_network(run.weights)[0], run.splits.test
    examples = mask_without_persistence(run.cache.table[rows])
    predicted = predict(torch_steps(network), run.cache, rows, run.architecture.channels)
    print(f"{len(days_of(run.cache, rows))} simulated test days, {len(rows)} frames")
    for name, scale in (("GHI", examples["scale"][:, 0]), ("clear-sky index", 1)):
        estimate, truth = predicted[:, 0] * scale, examples["index"][:, 0] * scale
        r_squared = 1 - np.nanmean((estimate - truth) ** 2) / np.nanvar(truth)
        print(f"R² of the present {name}: {r_squared:.3f}")
    methods = {"network": predicted, **baselines(examples)}
    # Plain persistence holds the last minute's GHI, and not its clear-sky index.
    fading = examples["scale"][:, :1] / examples["scale"]
    methods["plain persistence"] = methods["smart persistence"] * fading
    print(f"{'RMSE in W/m², at minute':<24}", *(f"{lead:4}" for lead in range(1, 1 + LEADS)))
    for name, values in methods.items():
        errors = (rmse(values, examples, slice(lead, lead + 1)) for lead in range(1, 1 + LEADS))
        print(f"{name:<24}", *(f"{error:4.0f}" for error in errors))
    print(f"The network's RMSE now is {rmse(predicted, examples, slice(1)):.0f} W/m².")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("length", nargs="?", choices=LENGTHS, default="short")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("sunahead_training").setLevel(logging.INFO)
    cv2.setNumThreads(1)
    print_scores(train(arguments.work, LENGTHS[arguments.length]))

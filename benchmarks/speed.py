"""One forecast's network time on one thread, against the paper's way of running it.

The baseline is the `paper` preset in eager PyTorch, encoding all five frames each time. Its weights
are random, which costs the same, and the streamed rows are exported from those same weights.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import torch

from sunahead.arrays import Floats
from sunahead.daemon.device import identify
from sunahead.forecast.horizon import WINDOW
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.graphs import LOADERS, Graph
from sunahead.runtimes.manifest import PARTS, PRECISIONS, RUNTIMES
from sunahead.runtimes.model import load_model
from sunahead.sky.view import VIEW_SIZE
from sunahead_export.variants import float_graphs
from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import XceptionLSTM

BASELINE = "paper, eager PyTorch, five frames"

Forecast = Callable[[], object]


def frames(channels: int) -> Floats:
    """Five frames, channels last."""
    return np.random.default_rng(0).random((WINDOW, VIEW_SIZE, VIEW_SIZE, channels), np.float32)


def streamed(encoder: Graph, temporal: Graph, window: Floats) -> Callable[[], Floats]:
    """One minute's work: the newest frame is encoded, and four states are already there."""
    earlier = [encoder(frame[None]) for frame in window[:-1]]
    return lambda: temporal(np.concatenate([*earlier, encoder(window[-1:])]))


def contenders() -> dict[str, Forecast]:
    """Each way of making a forecast. The streamed `paper` rows must agree with the baseline."""
    torch.manual_seed(0)
    paper = XceptionLSTM(PRESETS["paper"]).eval().requires_grad_(False)
    window = frames(len(paper.architecture.channels))
    strided = torch.from_numpy(window).permute(0, 3, 1, 2)[None]
    planar = strided.contiguous()
    ways: dict[str, Forecast] = {
        BASELINE: lambda: paper(planar),
        "the same, channels last": lambda: paper(strided),
    }
    for runtime in RUNTIMES:
        graphs = float_graphs(runtime, paper)
        encoder, temporal = (LOADERS[runtime](graphs[part]) for part in PARTS)
        way = ways[f"paper, streamed, {runtime} float"] = streamed(encoder, temporal, window)
        np.testing.assert_allclose(way(), paper(planar)[0].numpy(), atol=1e-4)
    for runtime in RUNTIMES:
        for precision in PRECISIONS:
            model = load_model(open_bundle(), runtime, precision)
            views = frames(len(model.preprocessing.channels))
            ways[f"default, {runtime} {precision}"] = streamed(model.encoder, model.temporal, views)
    return ways


def medians(ways: dict[str, Forecast], rounds: int) -> dict[str, float]:
    """Seconds. The ways take turns, so that a change in the machine's pace touches all alike."""
    laps: dict[str, list[float]] = {name: [] for name in ways}
    with torch.inference_mode():
        for _ in range(rounds):
            for name, way in ways.items():
                way()
                start = time.perf_counter()
                way()
                laps[name].append(time.perf_counter() - start)
    return {name: statistics.median(times) for name, times in laps.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    rounds = parser.parse_args().rounds
    torch.set_num_threads(1)
    results = medians(contenders(), rounds)
    print(f"{identify().cpu}, one thread, median of {rounds}")
    for name, seconds in results.items():
        print(f"{name:<36}{1000 * seconds:9.1f} ms{results[BASELINE] / seconds:8.1f}x")

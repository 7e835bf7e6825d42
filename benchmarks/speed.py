"""The speed of each way to run the networks, measured in one run.

The baseline is the paper's network in eager PyTorch, encoding all five frames each time.
"""

import argparse
import json
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cv2
import torch
from matplotlib.figure import Figure

from benchmarks.rig import workloads
from benchmarks.rig.workloads import BASELINE, PLAIN, Workload
from sunahead.bench.variants import thread_counts
from sunahead.daemon.device import processor_name
from sunahead.runtimes.bundle import Bundle, open_bundle

_PRODUCT, _SIDE = "float32 matrix product", 1024
# The seconds to wait before each timing, so that the last workload's threads stop spinning.
_SETTLE = 0.03

Rows = dict[str, dict[str, float]]


def medians(
    timed: dict[str, Workload], rounds: int, clock: Callable[[], float]
) -> dict[str, float]:
    """Return each workload's median time in seconds.

    The workloads are timed in turn, so that a change in the machine's speed affects all alike.
    An untimed call before each warms the processor's caches.
    """
    durations: dict[str, list[float]] = {name: [] for name in timed}
    with torch.inference_mode():
        for _ in range(rounds):
            for name, workload in timed.items():
                time.sleep(_SETTLE)
                workload.run()
                start = clock()
                workload.run()
                durations[name].append(clock() - start)
    return {name: statistics.median(times) for name, times in durations.items()}


def time_workloads(paper: Bundle, threads: int, rounds: int) -> Rows:
    """Print and return each workload's time, speed-ups, and share of the matrix product's rate."""
    torch.set_num_threads(threads)
    default = open_bundle()
    timed = workloads.whole_window(paper, threads) | workloads.streamed("paper", paper, threads)
    timed |= workloads.streamed("default", default, threads)
    timed[_PRODUCT] = workloads.matrix_product(_SIDE, threads)
    timed |= (convolutions := workloads.convolutions(threads))
    # One thread's CPU time leaves out what other programs take.
    seconds = medians(timed, rounds, time.process_time if threads == 1 else time.perf_counter)
    rate = _SIDE**3 / seconds.pop(_PRODUCT)
    print(f"\n{threads} thread(s); a {_PRODUCT} runs at {rate / 1e9:.0f} G multiply-adds a second")
    for name, workload in convolutions.items():
        print(f"{name}: {workload.multiply_adds / seconds.pop(name) / 1e9:.0f} G")
    print(f"{'':<42}{'ms':>8}{'baseline':>10}{'plain':>8}{'of that rate':>14}")
    rows: Rows = {}
    for name, duration in seconds.items():
        row = {
            "ms": 1000 * duration,
            "ratio": seconds[BASELINE] / duration,
            "plain": seconds[PLAIN] / duration,
            "share": timed[name].multiply_adds / duration / rate,
        }
        speed_ups = f"{row['ratio']:9.1f}x{row['plain']:7.1f}x"
        print(f"{name:<42}{row['ms']:8.1f}{speed_ups}{row['share']:14.0%}")
        rows[name] = row
    return rows


def chart(results: dict[int, Rows], path: Path) -> None:
    """Draw a bar for each workload and thread count, labelled with its share of that rate."""
    names, height = list(results[1]), 0.8 / len(results)
    figure = Figure((8, 0.36 * len(names) + 1), layout="constrained")
    axes = figure.subplots()
    for number, (threads, rows) in enumerate(results.items()):
        places = [names.index(name) + number * height for name in rows]
        times = [row["ms"] for row in rows.values()]
        bars = axes.barh(places, times, height, label=f"{threads} thread(s)")
        shares = [f"{row['share']:.0%}" for row in rows.values()]
        axes.bar_label(bars, shares, padding=2, fontsize=7)
    axes.set_yticks([n + (0.8 - height) / 2 for n in range(len(names))], names, fontsize=8)
    axes.set(xscale="log", xlabel="ms a forecast; labels are shares of the matrix product's rate")
    axes.set_title(processor_name())
    axes.margins(x=0.1, y=0.01)
    axes.invert_yaxis()
    axes.legend(loc="center right")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", type=Path, help="a bundle of the paper preset")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--threads", type=int, default=thread_counts()[-1], help="beside one")
    parser.add_argument("--chart", type=Path, default=Path("speed.png"))
    parser.add_argument("--json", type=Path, help="a file for every figure")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    print(f"{processor_name()}, medians of {arguments.rounds}")
    bundle, counts = open_bundle(arguments.paper), sorted({1, arguments.threads})
    results = {threads: time_workloads(bundle, threads, arguments.rounds) for threads in counts}
    chart(results, arguments.chart)
    if arguments.json:
        everything = {"cpu": processor_name(), "threads": results}
        arguments.json.write_text(json.dumps(everything, indent=2) + "\n")

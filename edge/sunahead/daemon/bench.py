"""Timing the cycle, stage by stage."""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import msgspec
import numpy as np

from sunahead.daemon.device import Device, Memory, identify, memory
from sunahead.daemon.heap import release_freed_memory, release_start_up_code
from sunahead.daemon.replay import recorded_cycle
from sunahead.recording.reader import open_recording
from sunahead.runtimes.model import Model
from sunahead.sky.sun import SunTable

FRAME_SIDE = 768  # about what the picamera2 source delivers

_WARM_UP = 10


class Timing(msgspec.Struct, frozen=True):
    """The median and the 99th percentile."""

    p50_ms: float
    p99_ms: float


class Report(msgspec.Struct, frozen=True, kw_only=True):
    """`stages` ends with `total`, the whole cycle from a JPEG to the payload's bytes."""

    schema: int = 1
    model: str
    runtime: str
    precision: str
    threads: int = 1
    cycles: int
    frame_size: tuple[int, int] = (FRAME_SIDE, FRAME_SIDE)
    stages: dict[str, Timing]
    memory: Memory
    device: Device


def measure(model: Model, runtime: str, precision: str, cycles: int) -> Report:
    """Run the daemon's own cycle, with every forecaster, on a simulated sky."""
    laps: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        writer = [sys.executable, "-P", "-m", "sunahead.daemon.bench_input"]
        subprocess.run([*writer, folder, str(_WARM_UP + cycles), str(FRAME_SIDE)], check=True)
        recording = open_recording(Path(folder))
        cycle = recorded_cycle(recording, SunTable(recording.site, isolated=True), model)
        release_start_up_code()
        for minute in recording.minutes():
            start = time.perf_counter()
            cycle.forecast(minute).json()
            times = cycle.engine.stopwatch.laps | {"total": time.perf_counter() - start}
            for stage, seconds in times.items() if minute in recording.frames else ():
                laps["decode" if stage == "capture" else stage].append(1000 * seconds)
            release_freed_memory()
    used = memory()
    stages = {
        stage: Timing(*np.percentile(times[_WARM_UP:], (50, 99)).round(3).tolist())
        for stage, times in laps.items()
    }
    return Report(
        model=model.name,
        runtime=runtime,
        precision=precision,
        cycles=cycles,
        stages=stages,
        memory=used,
        device=identify(),
    )


def table(report: Report) -> str:
    """The report as text."""
    device, used = report.device, report.memory
    parts = [device.board, device.cpu, f"{device.cores} cores", f"{device.memory_mb} MB"]
    peak = f", {used.peak_mb:.0f} MB at the peak" if used.peak_mb else ""
    lines = [
        f"Device: {', '.join(filter(None, parts))}, {device.architecture}, {device.system}",
        f"Software: Python {device.python}, "
        + ", ".join(f"{name} {version}" for name, version in device.packages.items()),
        f"Model: {report.model}, {report.runtime} {report.precision}, one thread",
        f"Input: {report.cycles} simulated {FRAME_SIDE}x{FRAME_SIDE} JPEG frames",
        "",
        f"{'stage':<10}{'p50 ms':>9}{'p99 ms':>9}",
        *(f"{name:<10}{t.p50_ms:9.2f}{t.p99_ms:9.2f}" for name, t in report.stages.items()),
        "",
        f"Memory: {used.resident_mb:.0f} MB resident{peak}",
    ]
    return "\n".join(lines)

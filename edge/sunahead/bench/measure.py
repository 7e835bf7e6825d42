"""Finding the fastest variant of a model, and timing the cycle with it, stage by stage."""

import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sunahead.bench.report import BenchReport, ThermalReport, Timing, paper_ms
from sunahead.bench.variants import time_variants, winner
from sunahead.core.forecast import forecast_json
from sunahead.core.heap import release_freed_memory
from sunahead.daemon import board
from sunahead.daemon.device import Memory, describe_device, memory
from sunahead.recording.reader import open_recording
from sunahead.recording.replay import recorded_cycle
from sunahead.runtimes.bundle import Bundle
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.runtimes.model import Model, load_model
from sunahead.solar.sun import SunTable

# The first cycles are not counted, because the history of frames and the caches are still filling.
_WARM_UP_CYCLES = 10


def measure(
    bundle: Bundle,
    runtimes: Sequence[Runtime],
    precisions: Sequence[Precision],
    threads: Sequence[int],
    cycles: int,
    side: int,
) -> BenchReport:
    """Time each variant, then `cycles` cycles with the winner on frames `side` pixels square."""
    temperature_before = board.temperature()
    variants = time_variants(bundle, runtimes, precisions, threads)
    best, throttling_midway = winner(variants), board.throttling()
    model = load_model(bundle, best.runtime, best.precision, best.threads)
    stages, memory_used = _time_cycle(model, cycles, side)
    temperature_after, throttling_at_end = board.temperature(), board.throttling()
    device = describe_device()
    heat = ThermalReport(temperature_before, temperature_after, None, None)
    if throttling_midway and throttling_at_end:
        causes = sorted({*throttling_midway[0], *throttling_at_end[0]})
        heat = ThermalReport(temperature_before, temperature_after, causes, throttling_at_end[1])
    return BenchReport(
        model=model.name,
        runtime=best.runtime,
        precision=best.precision,
        threads=best.threads,
        cycles=cycles,
        frame_size=(side, side),
        stages=stages,
        memory=memory_used,
        device=device,
        variants=variants,
        heat=heat,
        paper_ms=paper_ms(device),
    )


def _time_cycle(model: Model, cycles: int, side: int) -> tuple[dict[str, Timing], Memory]:
    """Run the daemon's cycle on a simulated sky, and return each stage's timing and the memory."""
    laps: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        writer = [sys.executable, "-P", "-m", "sunahead.bench.input"]
        subprocess.run([*writer, folder, str(_WARM_UP_CYCLES + cycles), str(side)], check=True)
        recording = open_recording(Path(folder))
        cycle = recorded_cycle(recording, SunTable(recording.site, isolated=True), model)
        for minute in recording.minutes():
            start = time.perf_counter()
            forecast_json(cycle.forecast(minute))
            times = cycle.engine.stopwatch.laps | {"total": time.perf_counter() - start}
            for stage, seconds in times.items() if minute in recording.frames else ():
                laps["decode" if stage == "capture" else stage].append(1000 * seconds)
            release_freed_memory()
    memory_used = memory()
    stages = {
        stage: Timing(*np.percentile(times[_WARM_UP_CYCLES:], (50, 99)).round(3).tolist())
        for stage, times in laps.items()
    }
    return stages, memory_used

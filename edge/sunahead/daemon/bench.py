"""Timing the cycle, stage by stage."""

import time
from collections import defaultdict
from itertools import islice

import cv2
import msgspec
import numpy as np

from sunahead.cameras.images import decode_frame
from sunahead.cameras.simulated.world import World
from sunahead.cameras.source import Frame
from sunahead.daemon.cycle import Cycle
from sunahead.daemon.demo import bright_minutes
from sunahead.daemon.device import Device, Memory, identify, memory
from sunahead.forecast.engine import Engine
from sunahead.runtimes.model import Model
from sunahead.sensors.recorded import RecordedSensor

FRAME_SIDE = 768  # about what the picamera2 source delivers

_SEED, _WARM_UP = 7, 10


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


class _Prepared:
    """A simulated frame, enlarged and compressed before the timing starts."""

    def __init__(self, world: World) -> None:
        self._world, self._jpeg = world, b""

    def prepare(self, minute: int) -> bool:
        if (small := self._world.frame(minute)) is not None:
            large = cv2.resize(decode_frame(small)[..., ::-1], (FRAME_SIDE, FRAME_SIDE))
            self._jpeg = cv2.imencode(".jpg", large)[1].tobytes()
        return bool(self._jpeg)

    def frame(self, minute: int) -> Frame:
        return Frame(minute, decode_frame(self._jpeg))


def measure(model: Model, runtime: str, precision: str, cycles: int) -> Report:
    """Run the daemon's own cycle, with every forecaster, on a simulated sky."""
    world = World(_SEED, isolated=True)
    camera, ghi = _Prepared(world), np.zeros(1)
    engine = Engine(world.site, world.sun, model, world.mask)
    cycle = Cycle(engine, camera, RecordedSensor("ghi", lambda _: ghi))
    laps: dict[str, list[float]] = defaultdict(list)
    for minute in islice(filter(camera.prepare, bright_minutes(world)), _WARM_UP + cycles):
        ghi[:] = world.ghi(np.array([minute]))
        start = time.perf_counter()
        cycle.forecast(minute).json()
        total = time.perf_counter() - start
        for stage, seconds in (engine.stopwatch.laps | {"total": total}).items():
            laps["decode" if stage == "capture" else stage].append(1000 * seconds)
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
        f"Memory: {used.resident_mb:.0f} MB resident{peak}, with the simulator in the process",
    ]
    return "\n".join(lines)

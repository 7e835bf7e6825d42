"""What `bench` found, as JSON and as text."""

import msgspec

from sunahead.bench.live import LiveReport
from sunahead.bench.variants import Variant
from sunahead.daemon.device import DeviceInfo, Memory
from sunahead.runtimes.manifest import Precision, Runtime

# The milliseconds that the paper's model takes for a forecast in eager PyTorch (Venitourakis 2024).
_PAPER_MS = {"Raspberry Pi 4": 2690.0, "Raspberry Pi Zero 2": 7540.0}


class Timing(msgspec.Struct, frozen=True):
    """The median and the 99th percentile of a stage's duration."""

    p50_ms: float
    p99_ms: float


class ThermalReport(msgspec.Struct, frozen=True):
    """The processor's °C before and after the run, and a Pi's causes of throttling."""

    before_c: float | None
    after_c: float | None
    throttled: list[str] | None
    throttled_since_boot: list[str] | None


class BenchReport(msgspec.Struct, frozen=True, kw_only=True):
    """The results of `bench`.

    `stages` are timed with the winning variant. The last is `total`, which runs from a JPEG to the
    payload's bytes. `live` is there if the site's daemon was watched.
    """

    schema: int = 1
    model: str
    runtime: Runtime
    precision: Precision
    threads: int
    cycles: int
    frame_size: tuple[int, int]
    stages: dict[str, Timing]
    memory: Memory
    device: DeviceInfo
    variants: list[Variant]
    heat: ThermalReport
    paper_ms: float | None
    live: LiveReport | None = None


def paper_ms(device: DeviceInfo) -> float | None:
    """Return the paper's time for this board, if it gives one. A Pi 400 does not match a Pi 4."""
    board = f"{device.board} "
    return next((ms for name, ms in _PAPER_MS.items() if board.startswith(f"{name} ")), None)


def format_report(report: BenchReport) -> str:
    """Format the report as text for a terminal."""
    device, memory = report.device, report.memory
    parts = [device.board, device.cpu, f"{device.cores} cores", f"{device.memory_mb} MB"]
    peak = f", {memory.peak_mb:.0f} MB at the peak" if memory.peak_mb else ""
    width, height = report.frame_size
    lines = [
        f"Device: {', '.join(filter(None, parts))}, {device.architecture}, {device.system}",
        f"Software: Python {device.python}, "
        + ", ".join(f"{name} {version}" for name, version in device.packages.items()),
        f"Model: {report.model}",
        "",
        f"{'runtime':<9}{'precision':<11}{'threads':>7}{'network ms':>12}",
        *(
            f"{v.runtime:<9}{v.precision:<11}{v.threads:>7}"
            + (f"  {v.error}" if v.ms is None else f"{v.ms:12.2f}")
            for v in report.variants
        ),
        "",
        f"Winner: {report.runtime} {report.precision} on {report.threads} thread(s)",
        f"Input: {report.cycles} simulated {width}x{height} JPEG frames",
        "",
        f"{'stage':<10}{'p50 ms':>9}{'p99 ms':>9}",
        *(f"{name:<10}{t.p50_ms:9.2f}{t.p99_ms:9.2f}" for name, t in report.stages.items()),
        "",
        f"Memory: {memory.resident_mb:.0f} MB resident{peak}",
        *_heat_lines(report.heat),
    ]
    if report.paper_ms:
        lines.append(
            f"On this board the paper's network takes {report.paper_ms:.0f} ms. "
            f"This whole cycle takes {report.stages['total'].p50_ms:.0f} ms."
        )
    return "\n".join([*lines, *(_live_lines(report.live) if report.live else ())])


def _live_lines(live: LiveReport) -> list[str]:
    lines = [
        "",
        f"The running daemon, with all its processes, over {live.minutes} minute(s):",
        f"CPU: {live.cpu_ms:.0f} ms a minute, which is {live.core_share:.2%} of a core",
        f"Memory: {live.private_mb:.0f} MB private, {live.resident_mb:.0f} MB resident, "
        f"{live.peak_mb:.0f} MB at the peak",
    ]
    if live.camera_minutes < live.minutes:
        lines.append(
            f"Only {live.camera_minutes} of the minutes had a forecast from a new frame. "
            "A working camera by day costs more."
        )
    return lines


def _heat_lines(heat: ThermalReport) -> list[str]:
    lines = []
    if heat.before_c is not None and heat.after_c is not None:
        lines.append(f"Temperature: {heat.before_c:.0f} °C before, {heat.after_c:.0f} °C after")
    if heat.throttled is not None:
        causes = (heat.throttled, heat.throttled_since_boot or [])
        during, since_boot = (", ".join(names) or "none" for names in causes)
        lines.append(f"Throttling: {during} in this run; {since_boot} since boot")
    return lines

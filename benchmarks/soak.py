"""The daemon's memory, threads and file handles over weeks, on a fast clock.

The site is in Berlin, and the days span the end of summer time. It has a folder camera with
880x880 frames, an MQTT sensor, a plant, Modbus, and a recording that reaches its quota. The frames
loop, so the camera never calibrates, and the daemon goes on trying.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from benchmarks.rig.broker import free_port
from benchmarks.rig.park import Park, pi_sized_frame
from sunahead.config.plant import Plant
from sunahead.config.site import Camera, Location, Modbus, RecordingSettings, SensorSettings, Site
from sunahead.core.times import DAY, MINUTE
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable

# The limits in MB: on the private memory's growth after the first day, on the private memory
# itself, and on the resident memory, which also counts the libraries' pages.
MOST_GROWTH, BUDGET, RESIDENT_BUDGET = 5.0, 70.0, 160.0

_BERLIN = Location("soak", 52.52, 13.40, 34.0, "Europe/Berlin")
_CHANGE = int(datetime(2026, 10, 25, tzinfo=UTC).timestamp())  # at 01:00 that day


@dataclass(frozen=True)
class SoakDay:
    """One day's results. Memory is the daemon's and its children's, between two cycles.

    It is private memory, which is anonymous or swapped, except in `resident_mb`.
    """

    forecasts: int
    with_camera: int
    median_mb: float
    most_mb: float
    resident_mb: float
    threads: int
    handles: int


def _sky(world: World) -> Iterator[tuple[bytes, float]]:
    """Loop over two simulated hours of frames and clear-sky indices, forwards and backwards."""
    minutes = world.daylight(world.first_day, 20)[:120]
    indices = world.ghi(minutes) / world.sun.minute_means(minutes).ghi
    pairs = []
    for minute, index in zip(minutes.tolist(), indices.tolist(), strict=True):
        if jpeg := pi_sized_frame(world, minute):
            pairs.append((jpeg, index))
    return cycle([*pairs, *pairs[-2:0:-1]])


def _megabytes(processes: list[psutil.Process], *fields: str) -> float:
    """Sum some fields of /proc/PID/status over the processes."""
    lines = (
        line for p in processes for line in Path(f"/proc/{p.pid}/status").read_text().split("\n")
    )
    return sum(int(line.split()[1]) for line in lines if line.startswith(fields)) * 1024 / 1e6


def soak(folder: Path, days: int, options: list[str]) -> Iterator[SoakDay]:
    """Run the daemon for some days, and yield each day's results."""
    world, latest = World(7), folder / "latest.jpg"
    site = Site(
        _BERLIN,
        Camera(str(latest)),
        plant=Plant(30.0, 25.0),
        sensor=SensorSettings(),
        modbus=Modbus(port=free_port()),
        recording=RecordingSettings(quota_mb=20),
    )
    sky, sun, rng = _sky(world), SunTable(site), np.random.default_rng(0)
    with Park(folder, site, _CHANGE - days // 2 * DAY, options=options) as park:
        process = psutil.Process(park.daemon.process.pid)
        for _ in range(days):
            methods, memory, resident, threads, handles = [], [], [], [], []
            minutes = park.next_minute + np.arange(0, DAY, MINUTE)
            for number, clear in enumerate(sun.minute_means(minutes).ghi.tolist()):
                jpeg, index = next(sky)
                if clear:
                    latest.write_bytes(jpeg)
                if forecast := park.minute(index * clear + rng.normal(0, 0.5)):
                    methods.append(forecast["method"])
                if number % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                    memory.append(_megabytes(family, "RssAnon", "VmSwap"))
                    resident.append(_megabytes(family, "VmRSS"))
                    threads.append(process.num_threads())
                    handles.append(process.num_fds())
            park.controller.forecasts.clear()
            yield SoakDay(
                len(methods),
                sum("camera" in method for method in methods),
                statistics.median(memory),
                max(memory),
                max(resident),
                *(statistics.median_high(counts) for counts in (threads, handles)),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the daemon.")
    parser.add_argument("--days", type=int, default=30)
    arguments, rest = parser.parse_known_args()
    print("day  forecasts  with camera  median MB  most MB  resident MB  threads  handles")
    results: list[SoakDay] = []
    with tempfile.TemporaryDirectory() as scratch:
        for day in soak(Path(scratch), arguments.days, rest):
            results.append(day)
            print(
                f"{len(results):3}{day.forecasts:11}{day.with_camera:13}{day.median_mb:11.1f}"
                f"{day.most_mb:9.1f}{day.resident_mb:13.1f}{day.threads:9}{day.handles:9}",
                flush=True,
            )
    first, most = results[0], max(day.most_mb for day in results)
    print(f"Growth after day one: {most - first.most_mb:.1f} MB. Most: {most:.1f} MB.")
    flat = all((day.threads, day.handles) == (first.threads, first.handles) for day in results)
    whole = all(day.forecasts == DAY // MINUTE for day in results)
    small = most <= BUDGET and max(day.resident_mb for day in results) < RESIDENT_BUDGET
    sys.exit(not (flat and whole and small and most - first.most_mb < MOST_GROWTH))

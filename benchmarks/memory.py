"""The resident memory of the daemon's processes, summed, with the status page open in Chromium.

The site has a folder camera with 880x880 frames, a sensor, a plant, Modbus and a recording, and
runs on a fast clock. Steady memory is the median between the cycles of the last hour, after a
calibration preview. The peak includes the helpers that compute the sun table and take a frame.
"""

import argparse
import statistics
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import psutil
from msgspec.structs import replace

from benchmarks.rig.broker import free_port
from benchmarks.rig.browser import chromium
from benchmarks.rig.park import Park, pi_sized_frame, simulated_site
from sunahead.cameras.simulated.world import World
from sunahead.runtimes.manifest import RUNTIMES
from sunahead.site import Modbus, Plant, RecordingSettings, SensorSettings

_SUNNY_SEED, _MINUTES = 37, 240


def _megabytes(processes: list[psutil.Process]) -> float:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            total += sum(one.memory_info().rss for one in family)
    return total / 1e6


def _watch_peak(peak: list[float], done: threading.Event) -> None:
    while not done.wait(0.05):
        with suppress(psutil.Error):
            daemons = [p for p in psutil.Process().children() if "--state" in p.cmdline()]
            peak[0] = max(peak[0], _megabytes(daemons))


def measure(folder: Path, options: list[str]) -> tuple[float, float]:
    """Steady and peak MB."""
    world, latest = World(_SUNNY_SEED), folder / "latest.jpg"
    site = replace(
        simulated_site(world, str(latest), folder),
        plant=Plant(30.0, 25.0),
        sensor=SensorSettings(),
        modbus=Modbus(port=free_port()),
        recording=RecordingSettings(),
    )
    minutes, steady = world.daylight(world.first_day, 25)[: 1 + _MINUTES], []
    peak, done = [0.0], threading.Event()
    threading.Thread(target=_watch_peak, args=[peak, done], daemon=True).start()
    with Park(folder, site, int(minutes[0]), options=options) as park, chromium() as browser:
        page = browser.new_page()
        for number, ghi in enumerate(world.ghi(minutes[1:]).tolist(), 1):
            if jpeg := pi_sized_frame(world, park.next_minute - 3):
                latest.write_bytes(jpeg)
            park.minute(ghi)
            if number % 5 == 0:
                page.goto(park.page)
                page.wait_for_function("() => document.getElementById('sky').naturalWidth")
                steady.append(_megabytes([psutil.Process(park.daemon.process.pid)]))
            if number == _MINUTES - 60:
                page.click("#propose")
                page.wait_for_function("() => document.getElementById('preview').naturalWidth")
    done.set()
    return statistics.median(steady[-12:]), peak[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the daemon.")
    parser.add_argument("--runtime", choices=RUNTIMES)
    given, rest = parser.parse_known_args()
    for runtime in [given.runtime] if given.runtime else RUNTIMES:
        with tempfile.TemporaryDirectory() as scratch:
            usual, most = measure(Path(scratch), ["--runtime", runtime, *rest])
        print(f"{runtime}: steady {usual:.1f} MB, peak {most:.0f} MB")

"""The daemon's memory over hours of use, summed over its processes.

The site has a folder camera with 880x880 frames, a sensor, a plant, Modbus and a recording, and
runs on a fast clock with its status page open in Chromium. Steady memory is the median between the
cycles of the last hour, after a calibration preview. The peak is that of a restarted daemon, and
includes a jump of eight days, for which the sun table is computed again.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from msgspec.structs import replace

from benchmarks.rig.broker import free_port
from benchmarks.rig.browser import chromium
from benchmarks.rig.park import Park, pi_sized_frame, simulated_site
from sunahead.bench.processes import FamilyMemory, ProcessFamily
from sunahead.config.plant import Plant
from sunahead.config.site import Modbus, RecordingSettings, SensorSettings
from sunahead.core.times import DAY
from sunahead.simulation.world import World

_SUNNY_SEED, _MINUTES = 37, 240


def measure(folder: Path, options: list[str]) -> FamilyMemory:
    """Measure the memory of a daemon that is started with these command-line options."""
    world, latest = World(_SUNNY_SEED), folder / "latest.jpg"
    site = replace(
        simulated_site(world, str(latest), folder),
        plant=Plant(30.0, 25.0),
        sensor=SensorSettings(),
        modbus=Modbus(port=free_port()),
        recording=RecordingSettings(),
    )
    minutes, samples = world.daylight(world.first_day, 25)[: 1 + _MINUTES], []
    with Park(folder, site, int(minutes[0]), options=options) as park, chromium() as browser:
        park.restart_daemon()
        family, page = ProcessFamily(park.daemon.process.pid), browser.new_page()
        for number, ghi in enumerate(world.ghi(minutes[1:]).tolist(), 1):
            if jpeg := pi_sized_frame(world, park.next_minute - 3):
                latest.write_bytes(jpeg)
            park.minute(ghi)
            if number % 20 == 0:
                page.goto(park.page)
                page.wait_for_function("() => document.getElementById('sky').naturalWidth")
            if number == _MINUTES - 60:
                page.click("#propose")
                page.wait_for_function("() => document.getElementById('preview').naturalWidth")
            samples.append(family.memory())
        park.daemon.tick.now += 8 * DAY
        park.minute()
        family.memory()
    private, resident, _ = map(statistics.median, zip(*samples[-60:], strict=True))
    return FamilyMemory(private, resident, family.peak_mb)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the daemon.")
    with tempfile.TemporaryDirectory() as scratch:
        found = measure(Path(scratch), parser.parse_known_args()[1])
    print(
        f"{found.private_mb:.0f} MB private, {found.resident_mb:.0f} MB resident, "
        f"{found.peak_mb:.0f} MB at the peak"
    )

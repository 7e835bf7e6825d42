"""Whole live minutes on the real clock: what the daemon spends with each kind of camera.

Each daemon has a camera that it asks every 15 seconds, an MQTT sensor, a plant, Modbus and an
unopened status page. They run side by side, and the baseline is timed once a minute between their
frames. A restart is timed from the launch until the daemon tells systemd that it is ready.
"""

import argparse
import compileall
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from select import select

import cv2
from msgspec.structs import replace

from benchmarks.rig.baseline import Lap, time_baseline
from benchmarks.rig.broker import Mosquitto, free_port
from benchmarks.rig.controller import Controller
from benchmarks.rig.footage import Footage, real_footage, simulated_footage, stand_in_ghi
from benchmarks.rig.live_cameras import CAMERAS, RigCamera
from sunahead.bench.live import LiveMeter, LiveReport
from sunahead.bench.processes import ProcessFamily
from sunahead.config.plant import Plant
from sunahead.config.site import Modbus, SensorSettings
from sunahead.config.site_file import site_text
from sunahead.core.times import MINUTE, minute_ending
from sunahead.daemon.device import processor_name
from sunahead.solar.sun import SunTable

_INTERVAL, _FRAMES_A_MINUTE = 15, 4
# The measured minutes begin this many seconds past the minute, when the daemon is idle.
_OFFSET = 6
_SAMPLE_INTERVAL = 0.5
_RESTARTS = 3


class LiveSite:
    """One `sunahead run` on the real clock, with its camera, a sensor and a subscriber."""

    def __init__(
        self, folder: Path, footage: Footage, camera: RigCamera, broker: Mosquitto, middle: float
    ) -> None:
        site = footage.moved_to(middle)
        assert site.camera
        if footage.mask is not None:
            cv2.imwrite(str(folder / str(site.camera.mask)), footage.mask)
        site = replace(
            site,
            location=replace(site.location, id=folder.name),
            camera=replace(site.camera, source=camera.source, interval=_INTERVAL),
            sensor=SensorSettings(),
            plant=Plant(30.0, 25.0),
            modbus=Modbus(port=free_port()),
            mqtt=replace(site.mqtt, url=broker.url),
            web=replace(site.web, port=free_port()),
            clock=replace(site.clock, trust="always"),
        )
        (folder / "site.toml").write_text(site_text(site), encoding="utf-8")
        self.folder, self._camera, self._sun = folder, camera, SunTable(site)
        self._jpegs = iter(footage.jpegs.values())
        self.controller = Controller(broker.address, folder.name, time.time)
        self._process: subprocess.Popen[bytes] | None = None
        self.restarts: list[Lap] = []

    def start(self, options: list[str], tree: Path | None) -> Lap:
        """Start the daemon anew, from the checkout `tree` if that is given, and time that."""
        self.stop()
        notify = self.folder / "notify"
        notify.unlink(missing_ok=True)
        as_a_service = {"NOTIFY_SOCKET": str(notify), "RUNTIME_DIRECTORY": str(self.folder)}
        environment = self._camera.environment | as_a_service
        paths = [str(tree / "edge") if tree else "", environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        files = ("--config", "site.toml", "--state", str(self.folder / "state.json"))
        command = [sys.executable, "-P", "-m", "sunahead", "run", *files, *options]
        with (
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
            self.log.open("ab") as log,
        ):
            systemd.bind(str(notify))
            launched = time.perf_counter()
            self._process = subprocess.Popen(command, cwd=self.folder, env=environment, stderr=log)
            while not (select([systemd], [], [], 1)[0] and b"READY=1" in systemd.recv(4096)):
                if self._process.poll() is not None:
                    raise ChildProcessError(f"{self.folder.name}: {self.log.read_text()}")
            seconds = time.perf_counter() - launched
        self.family = ProcessFamily(self._process.pid)
        return Lap(self.family.cpu_seconds(), seconds)

    @property
    def log(self) -> Path:
        """The daemon's log."""
        return self.folder / "daemon.log"

    def stop(self) -> None:
        """End the daemon as systemd would."""
        if self._process:
            self._process.terminate()
            self._process.wait()

    def next_picture(self, now: int) -> None:
        """Change what the camera sees, and send a reading once a minute."""
        self._camera.show(next(self._jpegs))
        if now % MINUTE >= MINUTE - _INTERVAL:
            self.controller.measure(stand_in_ghi(self._sun, minute_ending(now)))

    def report(self, meter: LiveMeter, minutes: int) -> LiveReport:
        """Sum up the last minutes. Only those at full pace, with the sensor, are the camera's."""
        for arrival in self.controller.forecasts[-minutes:]:
            at_pace = self.controller.health.get("frame_interval_s") == _INTERVAL
            if at_pace and arrival.payload["method"] == "camera+sensor":
                meter.add(json.dumps(arrival.payload).encode())
        return meter.report(minutes)


def run_minutes(
    sites: list[LiveSite], warm_up: int, minutes: int, baselines: list[Lap]
) -> list[LiveReport]:
    """Play the pictures, and measure the whole minutes that follow the warm-up."""
    start = minute_ending(time.time() - _OFFSET) + _OFFSET
    measured_from = start + warm_up * MINUTE
    meters: list[LiveMeter] = []
    for now in range(start, measured_from + minutes * MINUTE + 1, _INTERVAL):
        while (left := now - time.time()) > 0:
            for meter in meters:
                meter.sample()
            time.sleep(min(left, _SAMPLE_INTERVAL))
        if now == measured_from:
            meters = [LiveMeter(site.family) for site in sites]
        if now == measured_from + minutes * MINUTE:
            break
        for site in sites:
            site.family.memory()  # This keeps the peak during the warm-up, too.
            site.next_picture(now)
        if meters and now % MINUTE == _OFFSET + _INTERVAL:
            baselines.append(time_baseline())
    return [site.report(meter, minutes) for site, meter in zip(sites, meters, strict=True)]


def print_table(sites: list[LiveSite], reports: list[LiveReport], baselines: list[Lap]) -> None:
    """Print a row for each daemon."""
    cpu, wall = map(statistics.median, zip(*baselines, strict=True))
    low, high = min(baselines).cpu, max(baselines).cpu
    print(f"Baseline: {cpu:.3f} s of CPU, from {low:.3f} to {high:.3f}; {wall:.3f} s by the clock")
    print(
        f"{'':<28}camera minutes   CPU ms  baseline  of a core  private MB  resident  peak"
        "  restart: CPU s  clock s"
    )
    for site, report in zip(sites, reports, strict=True):
        restart = Lap(*map(statistics.median, zip(*site.restarts, strict=True)))
        print(
            f"{site.folder.name:<28}{report.camera_minutes:9} of {report.minutes}"
            f"{report.cpu_ms:9.1f}{f'1/{1000 * cpu / report.cpu_ms:.1f}':>10}"
            f"{report.core_share:11.3%}"
            f"{report.private_mb:12.1f}{report.resident_mb:10.1f}{report.peak_mb:6.0f}"
            f"{restart.cpu:16.2f}{restart.wall:9.2f}"
        )
        if report.camera_minutes < report.minutes:
            flags = [arrival.payload["flags"] for arrival in site.controller.forecasts]
            print(f"{flags}\n{site.log.read_text()[-1500:]}", file=sys.stderr)


def main(given: argparse.Namespace, options: list[str]) -> None:
    """Run every daemon, and print the results."""
    total = given.warm_up + given.minutes
    count = total * _FRAMES_A_MINUTE + 1
    skies = [real_footage(given.real, count)] if given.real else []
    skies += [simulated_footage(count, _INTERVAL)] * (given.simulated or not skies)
    print(processor_name(), *skies, sep="\n", flush=True)
    trees = [None, *([given.against.resolve()] if given.against else [])]
    for tree in trees:  # An installation has its byte code, too.
        compileall.compile_dir((tree or Path(__file__).parents[1]) / "edge", quiet=1)
    baselines: list[Lap] = []
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        broker, sites = stack.enter_context(Mosquitto(Path(scratch))), list[LiveSite]()
        for tree, footage, kind in product(trees, skies, given.camera or CAMERAS):
            if tree and footage is not skies[0]:
                continue
            folder = Path(scratch, f"{kind}-{footage.name}{'-other' * bool(tree)}")
            folder.mkdir()
            camera = CAMERAS[kind](folder, stack)
            site = LiveSite(folder, footage, camera, broker, time.time() + total * MINUTE / 2)
            stack.enter_context(site.controller)
            stack.callback(site.stop)
            site.next_picture(0)
            try:
                site.start(options, tree)  # The first start fills the state folder.
            except ChildProcessError as error:  # An older checkout may not run on a newer fake.
                print(error, file=sys.stderr, flush=True)
                continue
            site.restarts = [site.start(options, tree) for _ in range(given.restarts)]
            sites.append(site)
        reports = run_minutes(sites, given.warm_up, given.minutes, baselines)
        print_table(sites, reports, baselines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to the daemon.")
    parser.add_argument("--real", type=Path, help="a recording with square frames")
    parser.add_argument("--simulated", action="store_true", help="simulated frames as well")
    parser.add_argument("--camera", choices=CAMERAS, action="append", help="only these kinds")
    parser.add_argument("--against", type=Path, help="another checkout, to run beside this one")
    parser.add_argument("--warm-up", type=int, default=4, help="minutes that are not counted")
    parser.add_argument("--minutes", type=int, default=6)
    parser.add_argument("--restarts", type=int, default=_RESTARTS)
    cv2.setNumThreads(1)
    main(*parser.parse_known_args())

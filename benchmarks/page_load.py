"""Whether forecasts stay on time, and memory comes back, while the page is used hard.

The daemon runs on the real clock, at a simulated site where it is now noon, with a 1536x1536
snapshot camera, a recording and a month of history. After some quiet minutes one phone (Chromium)
aims while another client downloads without a pause. Then both leave. It takes about 15 minutes.
"""

import argparse
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from msgspec.structs import replace

from benchmarks.rig.broker import Mosquitto, eventually, free_port, listening
from benchmarks.rig.browser import PHONE, chromium
from benchmarks.rig.camera import SnapshotCamera
from benchmarks.rig.controller import Controller
from benchmarks.rig.park import simulated_site
from sunahead.bench.input import enlarge_jpeg
from sunahead.bench.processes import ProcessFamily
from sunahead.config.plant import Plant
from sunahead.config.site import Mqtt, RecordingSettings, Site, Web
from sunahead.config.site_file import site_text
from sunahead.core.times import DAY, HOUR, MINUTE, minute_ending
from sunahead.recording.journal import MARKER
from sunahead.recording.writer import frame_path
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable
from sunahead.web.history.records import FORMAT, HourRecord, IssuedMinute, IssuedValues
from sunahead.web.history.site_time import SiteTime
from sunahead.web.history.store import HistoryStore, history_folder

_SIDE = 1536
# These pass before and after the use. The daemon's own memory grows while its windows first fill.
_QUIET_MINUTES = (7, 3)
_LATE_SECONDS = 2.0  # A forecast that reaches the subscriber later than this is counted as late.
_BUDGET_MB = 70.0  # Private memory over all of the daemon's processes.
_LINK_BYTES_PER_SECOND = 8e6  # The downloads are held to about what good Wi-Fi carries.
_FRAMES_YESTERDAY = 2880  # This is 12 hours at the default interval.


def _world_at_noon() -> World:
    world = World(7, broken_cloud=True)
    longitude = round(180 - time.time() % DAY / DAY * 360, 2)
    place = replace(world.site.location, latitude=20.0, longitude=longitude)
    world.site = replace(world.site, location=place, plant=Plant(30.0, 20.0))
    world.sun = SunTable(world.site)
    return world


def _fill_the_card(state: Path, site: Site, jpeg: bytes) -> str:
    """Write a month of history and a day of frames, of true size and made-up content.

    It returns the date of that day.
    """
    now, store = int(time.time()) // HOUR * HOUR, HistoryStore(history_folder(state))
    for start in range(now - 30 * DAY, now, HOUR):
        times = range(start, start + HOUR, MINUTE)
        values = [IssuedValues(t, 512.3, ((401.2, 512.3, 623.4),) * 3) for t in times]
        minutes = [IssuedMinute(t, "camera+sensor", ()) for t in times]
        store.append(HourRecord(FORMAT, minutes, {}, {"ghi": values, "power_kw": values}, {}))
    (folder := state.with_suffix(".recording")).mkdir()
    (folder / MARKER).touch()
    (original := state.with_name("frame.jpg")).write_bytes(jpeg)
    for number in range(_FRAMES_YESTERDAY):
        path = frame_path(folder / "frames", now - DAY - 6 * HOUR + 15 * number, ".jpg")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.hardlink_to(original)
    return str(SiteTime.of(site.location).local(now - DAY).date())


def _download(addresses: list[str], stop: threading.Event, totals: Counter[str]) -> None:
    """Fetch the addresses in turn until `stop` is set, and count the files and their bytes."""
    for address in cycle(addresses):
        with urlopen(address, timeout=60) as reply:
            while piece := reply.read(1 << 18):
                totals["bytes"] += len(piece)
                if stop.wait(len(piece) / _LINK_BYTES_PER_SECOND):
                    return
        totals["files"] += 1


class _Run:
    """The daemon with its camera and subscriber, which stay up for as long as `stack` does."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._world, self._camera = _world_at_noon(), stack.enter_context(SnapshotCamera())
        broker, port = stack.enter_context(Mosquitto(folder)), free_port()
        site = replace(
            simulated_site(self._world, self._camera.url, folder),
            mqtt=Mqtt(broker.url),
            web=Web(port=port),
            recording=RecordingSettings(),
        )
        (config := folder / "site.toml").write_text(site_text(site), encoding="utf-8")
        self._subscriber = Controller(broker.address, site.location.id, time.time)
        stack.enter_context(self._subscriber)
        self._move_the_sky()
        assert self._camera.image
        self.yesterday = _fill_the_card(state := folder / "state.json", site, self._camera.image)
        options = ["run", "--config", str(config), "--state", str(state)]
        daemon = stack.enter_context(subprocess.Popen([sys.executable, "-m", "sunahead", *options]))
        stack.callback(daemon.terminate)
        eventually(lambda: listening(port), 120)
        self.page, self._family = f"http://127.0.0.1:{port}", ProcessFamily(daemon.pid)
        self._subscriber.wait_for(lambda: bool(self._subscriber.forecasts), 120)

    def phase(self, name: str, minutes: int) -> tuple[int, float]:
        """Let minutes pass, and print a line. Return the late or missing ones, and the last MB."""
        first, memory = minute_ending(time.time() + 5), list[float]()
        due = range(first, first + minutes * MINUTE, MINUTE)
        while time.time() < due[-1] + 20:
            if len(memory) % 3 == 0:
                self._move_the_sky()
            time.sleep(4)
            memory.append(self._family.memory().private_mb)
        came = [one for one in self._subscriber.forecasts if one.minute in due]
        delays = [one.time - one.minute for one in came]
        late = minutes - sum(delay <= _LATE_SECONDS for delay in delays)
        seeing = sum(one.payload["method"] == "camera+sensor" for one in came)
        print(
            f"{name:<7} {len(came)} of {minutes} forecasts, {seeing} with the camera, {late} late; "
            f"ms after the minute: {' '.join(f'{1000 * delay:.0f}' for delay in delays)}; "
            f"private MB: {max(memory):.1f} at most, {memory[-1]:.1f} at the end",
            flush=True,
        )
        return late, memory[-1]

    def _move_the_sky(self) -> None:
        now = int(time.time())
        if jpeg := self._world.frame(now) or self._world.frame(now - 1):
            self._camera.image = enlarge_jpeg(jpeg, _SIDE)
        self._subscriber.measure(float(self._world.ghi_samples(np.array([float(now)]))[0]))


def measure(folder: Path, minutes: int) -> bool:
    """Print the three phases, and return whether no forecast was late and memory came back."""
    with ExitStack() as stack:
        run, stop, totals = _Run(folder, stack), threading.Event(), Counter[str]()
        run.phase("before", _QUIET_MINUTES[0])
        names = ["support.zip", "history/minutes.csv", f"recording.zip?date={run.yesterday}"]
        addresses = [f"{run.page}/page/{name}" for name in names]
        downloader = threading.Thread(target=_download, args=[addresses, stop, totals])
        with chromium() as browser:
            phone = browser.new_page(**PHONE)
            phone.on("response", lambda r: totals.update(frames=r.ok and r.url.endswith("/frame")))
            phone.goto(f"{run.page}/aim.html")
            downloader.start()
            started = time.monotonic()
            late, _ = run.phase("in use", minutes)
            stop.set()
            phone.wait_for_timeout(100)  # The browser's events are counted only during a call.
        downloader.join()
        print(
            f"        In {time.monotonic() - started:.0f} s: {totals['frames']} frames for aiming, "
            f"{totals['bytes'] / 1e6:.0f} MB downloaded, {totals['files']} files completed."
        )
        later, private_mb = run.phase("after", _QUIET_MINUTES[1])
    return late + later == 0 and private_mb <= _BUDGET_MB


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=4, choices=range(1, 10), help="of use")
    with tempfile.TemporaryDirectory() as scratch:
        passed = measure(Path(scratch), parser.parse_args().minutes)
    print(
        "Passed." if passed else f"Failed: a forecast was late, or memory is over {_BUDGET_MB} MB."
    )
    sys.exit(not passed)

"""Power cuts at random moments, with a look at the card after each."""

import random
import subprocess
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path

from benchmarks.guest import busy_writer
from benchmarks.guest.disk import copy_image
from benchmarks.guest.inspector import BUSY_RECORDING, RECORDING, STATE, Inspector
from benchmarks.guest.programs import say
from benchmarks.guest.site import CARD_FOLDER, SITE_FILE, GuestSite, Message, used_new_frame
from sunahead.core.times import DAY, from_iso

_STATE_FOLDER = "/var/lib/sunahead"
# The steps of a boot that may write to the card. Each has the words with which the log announces
# it, and about the seconds that it lasts in the emulator.
_BOOT_STEPS = {
    "repairing ext4": ("e2fsck", 1),
    "repairing FAT": ("Starting systemd-fsck@", 3),
    "applying the card": ("Starting sunahead-setup.service", 10),
    "starting the daemon": ("Starting sunahead.service", 15),
}
# The kinds of moment, in the proportions in which they are drawn.
_MOMENTS = [
    *("running", "saving", "repairing ext4", "recording", "saving", "repairing FAT", "saving"),
    *("applying the card", "running", "saving", "starting the daemon", "recording", "saving"),
    *("repairing FAT", "saving", "running", "applying the card", "saving", "recording", "saving"),
]
# The daemon has this many seconds to bring a minute's frames to the card.
_TIME_TO_RECORD = 30


def power_cuts(site: GuestSite, count: int, seed: int) -> str:
    """After each cut the state, the recording and the site file are whole, and it starts again."""
    site.ensure_running()
    machine, generator = site.machine, random.Random(seed)
    for _ in range(2):  # These minutes give the daemon's recording something to lose.
        site.next_forecast()
    # A stop saves the state, once something has been learned.
    while not machine.shell(f"systemctl restart sunahead; ls {_STATE_FOLDER}/{STATE} || true"):
        site.next_forecast()
    inspector = Inspector(site.folder, machine.shell(f"cat {SITE_FILE}"), site.recording)
    first, *rest = moments = list(islice(cycle(_MOMENTS), count))
    generator.shuffle(rest)  # The first finds the device running already.
    inspection: Future[None] | None = None
    known = len(site.forecasts)
    with ThreadPoolExecutor(1) as pool:
        for number, moment in enumerate([first, *rest], 1):
            if moment == "saving":
                busy_times = _cut_while_saving(site, generator, int(site.sky.now()) + number * DAY)
            else:
                _wait_for_moment(site, moment, generator)
                machine.cut_power()
                busy_times = []
            uptime = time.monotonic() - machine.powered_at
            say(f"  Cut {number}, while {moment}, {uptime:.0f} s after power-on.")
            minutes = _minutes_with_frames(site.forecasts[known:], site.sky.now())
            known = len(site.forecasts)  # A minute that this cut interrupted is never written.
            if inspection:
                inspection.result()
            copy_image(machine.card, inspector.image)
            inspection = pool.submit(inspector.inspect, number, minutes, busy_times)
            machine.power_on()
        site.next_forecast()
    assert not inspector.failed, f"the card was wrong after the cuts {inspector.failed}"
    machine.wait_for_login()
    assert inspector.is_a_version(machine.shell(f"cat {SITE_FILE}"))
    files = machine.shell(f"ls {_STATE_FOLDER} {CARD_FOLDER}")
    assert "set-aside" not in files and "problem" not in files, files
    site.next_forecast()  # Only the next minute's health says how the first was recorded.
    assert site.healths[-1]["recording"]["state"] == "ok", site.healths[-1]
    kinds = ", ".join(f"{n} while {moment}" for moment, n in Counter(moments).most_common())
    own, busy = inspector.recording, inspector.busy_recording
    return (
        f"{count} cuts ({kinds}) lost nothing that was stored. The daemon's recording ended with "
        f"{len(own.frames)} frames and {len(own.readings)} readings, and the busy writer's with "
        f"{len(busy.frames)} and {len(busy.readings)}. FAT needed repair after "
        f"{inspector.fat_repairs}, and the site file had to be put back after {inspector.put_back}."
    )


def _minutes_with_frames(forecasts: list[Message], cut_at: float) -> list[float]:
    """Return the minutes whose frames were used, and had time to reach the card."""
    minutes = (from_iso(forecast["issued_at"]) for forecast in filter(used_new_frame, forecasts))
    return [minute for minute in minutes if minute < cut_at - _TIME_TO_RECORD]


def _cut_while_saving(site: GuestSite, generator: random.Random, start: int) -> list[int]:
    """Cut the power under the busy writer, and return the times that it reported as stored."""
    machine, output = site.machine, site.folder / "busy-writer.txt"
    machine.wait_for_login()
    paths = [f"{_STATE_FOLDER}/{name}" for name in (STATE, RECORDING, BUSY_RECORDING)]
    python = ["sudo", "-u", "sunahead", "/opt/sunahead/bin/python", "-P", "-"]
    command = [*machine.login(), *python, SITE_FILE, *paths, str(start)]
    with (
        Path(busy_writer.__file__).open() as script,
        output.open("w") as file,
        subprocess.Popen(command, stdin=script, stdout=file) as writer,
    ):

        def stored() -> list[int]:
            return list(map(int, output.read_text().split("\n")[:-1]))

        try:
            wanted = generator.randint(10, 50)
            machine.wait_for("the frames", lambda: len(stored()) >= wanted or writer.poll())
            time.sleep(generator.uniform(0, 0.5))
            assert writer.poll() is None, "the busy writer has ended"
            machine.cut_power()
        finally:
            writer.kill()
    return stored()


def _wait_for_moment(site: GuestSite, moment: str, generator: random.Random) -> None:
    machine = site.machine
    if moment == "running":
        site.next_forecast()
        time.sleep(generator.uniform(_TIME_TO_RECORD, 60))
    elif moment == "recording":
        # The minute's frames and readings are written just after its forecast.
        site.next_forecast(pause=0.005)
        for _ in range(generator.randint(1, 6)):
            _wait_for_write(site)
    else:
        words, seconds = _BOOT_STEPS[moment]
        machine.wait_for(f'"{words}"', lambda: words in machine.log_of_boot(), pause=0.05)
        time.sleep(generator.uniform(0, seconds))


def _wait_for_write(site: GuestSite) -> None:
    card = site.machine.card
    before = card.stat().st_mtime_ns
    site.machine.wait_for("a write", lambda: card.stat().st_mtime_ns != before, pause=0.001)

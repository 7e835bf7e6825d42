"""Build a Debian 13 arm64 system with the real installer, boot it in QEMU, and check it.

    sudo python -m benchmarks.guest RECORDING [CHECK...]

The recording needs a mask, GHI for each minute, and two hours of daylight frames from its start.
docs/device.md says what else this needs, and how the guest differs from a Raspberry Pi.
"""

import argparse
import multiprocessing
import os
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.guest import fault_checks, page_checks, start_checks
from benchmarks.guest.disk import make_image
from benchmarks.guest.power_cuts import power_cuts
from benchmarks.guest.programs import say
from benchmarks.guest.site import GuestSite
from benchmarks.guest.system import PROJECT, build_debian, install

Checks = dict[str, Callable[[GuestSite], str]]


def main() -> None:
    """Run the checks, and exit 1 if any fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("checks", nargs="*", metavar="check", help="by default, all of them")
    parser.add_argument("--cache", type=Path, default=PROJECT / "build/guest")
    parser.add_argument("--keep-image", action="store_true", help="do not install again")
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    given, began = parser.parse_intermixed_args(), time.monotonic()
    checks: Checks = {
        "forecast": start_checks.forecast,
        "ports": start_checks.ports,
        "memory-pressure": fault_checks.memory_pressure,
        "camera-killed": fault_checks.camera_killed,
        "frozen": fault_checks.frozen,
        "no-time": start_checks.no_time,
        "power-cuts": partial(power_cuts, count=given.cuts, seed=given.seed),
        "clock-step": start_checks.clock_step,
        "wifi": start_checks.wifi,
        "offline": start_checks.offline,
        "set-up": page_checks.set_up,
    }
    if unknown := set(given.checks) - checks.keys():
        parser.error(f"there is no check {min(unknown)}. Choose from {', '.join(checks)}.")
    if not (recording := given.recording.resolve()).joinpath("frames").is_dir():
        parser.error(f"{recording} is not a recording with frames.")

    (cache := given.cache.resolve()).mkdir(parents=True, exist_ok=True)
    if not (given.keep_image and (cache / "image.img").exists()):
        root = build_debian(cache)
        install(cache)
        make_image(root, cache / "image.img")
    shutil.rmtree(logs := cache / "run", ignore_errors=True)
    # The cuts take as long as all else, and a guest often only waits for the next minute. So they
    # have a guest of their own, in a process with its own network.
    guests: dict[str, Checks] = {}
    for name in given.checks or checks:
        guests.setdefault("cuts" if name == "power-cuts" else "main", {})[name] = checks[name]
    jobs = [(cache, logs / guest, recording, chosen) for guest, chosen in guests.items()]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # QEMU and the servers must end too.
    with multiprocessing.get_context("fork").Pool(len(jobs), maxtasksperchild=1) as pool:
        passed = [ok for results in pool.starmap(_run_guest, jobs) for ok in results]
        pool.close()
        pool.join()
    minutes, processor = (time.monotonic() - began) / 60, sum(os.times()[:4]) / 60
    say(f"It took {minutes:.0f} minutes, and {processor:.0f} minutes of processor time.")
    say(f"{sum(passed)} passed, {passed.count(False)} failed. The logs are in {logs}.")
    sys.exit(not all(passed))


def _run_guest(cache: Path, folder: Path, recording: Path, checks: Checks) -> list[bool]:
    """Run checks in turn at one site, and return whether each passed."""
    with ExitStack() as stack:
        site = GuestSite(cache, folder, recording, stack)
        return [_passes(name, check, site) for name, check in checks.items()]


def _passes(name: str, check: Callable[[GuestSite], str], site: GuestSite) -> bool:
    say(f"{name}...")
    try:
        say(f"PASS {name}: {check(site)}")
    except Exception:
        say(f"FAIL {name}: {traceback.format_exc()}The last health was {site.healths[-1:]}.")
        site.set_card_aside(name)
        return False
    return True


if __name__ == "__main__":
    main()

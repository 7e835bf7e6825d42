"""Build a Debian 13 arm64 system with the real installer, boot it in QEMU, and check it.

    sudo python -m benchmarks.guest RECORDING [CHECK...]

The recording needs a mask, GHI for each minute, and two hours of daylight frames from its start.
docs/device.md says what else this needs, and how the guest differs from a Raspberry Pi.
"""

import argparse
import signal
import sys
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


def main() -> None:
    """Run the checks, and exit 1 if any fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("checks", nargs="*", metavar="check", help="by default, all of them")
    parser.add_argument("--cache", type=Path, default=PROJECT / "build/guest")
    parser.add_argument("--keep-image", action="store_true", help="do not install again")
    parser.add_argument("--cuts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    checks: dict[str, Callable[[GuestSite], str]] = {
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
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # QEMU and the servers must end too.
    with ExitStack() as stack:
        site = GuestSite(cache, recording, stack)
        passed = [_passes(name, checks[name], site) for name in given.checks or checks]
    say(f"{sum(passed)} passed, {passed.count(False)} failed. The log is {site.machine.log}.")
    sys.exit(not all(passed))


def _passes(name: str, check: Callable[[GuestSite], str], site: GuestSite) -> bool:
    say(f"{name}...")
    try:
        say(f"PASS {name}: {check(site)}")
    except Exception:
        say(f"FAIL {name}: {traceback.format_exc()}")
        return False
    return True


if __name__ == "__main__":
    main()

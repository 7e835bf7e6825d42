"""The checks of the computer itself: clock, model, disk and power."""

import os
import shutil
import tempfile
import threading
from pathlib import Path

from sunahead.config.site import Site
from sunahead.core.errors import InputError
from sunahead.core.times import iso
from sunahead.daemon import board
from sunahead.daemon.models import daemon_loader
from sunahead.daemon.system_clock import SystemClock
from sunahead.doctor.finding import Finding, failure
from sunahead.recording.recorder import RESERVE
from sunahead.runtimes.manifest import Runtime
from sunahead.runtimes.store import ModelStore

# A Raspberry Pi slows its processor from this temperature, in °C.
_THROTTLE_TEMPERATURE = 80.0


def check_clock(site: Site) -> Finding:
    """Check that the daemon would trust the clock."""
    clock = SystemClock(site.clock.trust, threading.Event())
    if reason := clock.untrusted_reason():
        return failure("clock", f"it says {iso(clock.now())}, but {reason}.", "Set it.")
    return Finding("clock", "ok", f"{iso(clock.now())}, trusted")


def check_model(state: Path, runtime: Runtime | None) -> Finding:
    """Check that the model in service loads as in the daemon, and gives its test vectors."""
    store = ModelStore(state)
    try:
        index = store.index()
        name = daemon_loader(state.parent, runtime, None)(store.bundle(index.current)).name
    except InputError as error:
        return failure("model", str(error), "Install the model again.")
    if index.rejected:
        found = f"{name} is in service, after a rollback from {index.rejected}"
        return Finding("model", "warn", found, "Export that model again, and install it.")
    where = runtime or "the daemon's runtime"
    return Finding("model", "ok", f"{name} passes its test vectors on {where}")


def check_disk(state: Path, recording: Path | None) -> Finding:
    """Check that the folders of the state and the recording can be written and have room."""
    free = []
    for folder in filter(None, (state.parent, recording)):
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.exists(p))  # noqa: PTH110
        try:
            free.append(shutil.disk_usage(nearest).free)
            with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
                file.write(b"x")
        except OSError as error:
            found = f"{folder} cannot be written ({error.strerror})"
            return Finding("disk", "fail", found, "Use sudo, free some space, or replace the card.")
    found = f"{min(free) / 1e6:,.0f} MB free"
    if min(free) < 2 * RESERVE:
        return Finding("disk", "warn", found, "Free some space, or lower [recording] quota_mb.")
    return Finding("disk", "ok", found)


def check_power() -> Finding:
    """Check a Raspberry Pi's supply voltage and processor temperature."""
    throttling, degrees = board.throttling(), board.temperature()
    if throttling is None:
        return Finding("power", "skip", "only a Raspberry Pi reports it")
    now, since_boot = throttling
    if "undervoltage" in now + since_boot:
        found = "the voltage is too low" if "undervoltage" in now else "the voltage has dipped"
        remedy = "Use a 5.1 V, 3 A supply with a short, thick cable."
        return Finding("power", "fail" if "undervoltage" in now else "warn", found, remedy)
    heat = "" if degrees is None else f" at {degrees:.0f} C"
    if now or since_boot or (degrees or 0) >= _THROTTLE_TEMPERATURE:
        found = f"the processor{heat} has been slowed by heat"
        return Finding("power", "warn", found, "Shade the box, and fit a heat sink.")
    return Finding("power", "ok", f"steady{heat}")

"""The processor's temperature, and what a Raspberry Pi's firmware says of power and heat."""

import re
import shutil
import subprocess
from pathlib import Path

THERMAL = Path("/sys/class/thermal/thermal_zone0/temp")

_CAUSES = ("undervoltage", "frequency_capped", "throttled", "soft_temperature_limit")
_SINCE_BOOT = 16  # bits further up


def temperature() -> float | None:
    """°C, if the system gives it."""
    try:
        return round(int(THERMAL.read_text()) / 1000, 1)
    except (OSError, ValueError):
        return None


def throttling() -> tuple[list[str], list[str]] | None:
    """What holds now, and what has held since boot. None off a Pi."""
    if not (program := shutil.which("vcgencmd")):
        return None
    try:
        answer = subprocess.run([program, "get_throttled"], capture_output=True, timeout=2).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    if not (found := re.search(rb"throttled=(0x[0-9a-fA-F]+)", answer)):
        return None
    bits = int(found[1], 16)
    now, earlier = (
        [cause for bit, cause in enumerate(_CAUSES, first) if bits >> bit & 1]
        for first in (0, _SINCE_BOOT)
    )
    return now, earlier

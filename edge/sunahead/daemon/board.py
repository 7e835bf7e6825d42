"""The processor's temperature, and what a Raspberry Pi's firmware says of power and heat."""

import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

THERMAL = Path("/sys/class/thermal/thermal_zone0/temp")
# The kernel's copy of the firmware's throttling bits. Reading it saves a process each minute.
THROTTLED = Path("/sys/devices/platform/soc/soc:firmware/get_throttled")

# The firmware reports these causes in bits 0 to 3 while they are present, and in bits 16 to 19 if
# they have occurred since boot.
_THROTTLE_CAUSES = ("undervoltage", "frequency_capped", "throttled", "soft_temperature_limit")
_SINCE_BOOT_SHIFT = 16


def temperature() -> float | None:
    """Return the processor's temperature in °C, or None if the system does not report it."""
    try:
        return round(int(THERMAL.read_text()) / 1000, 1)
    except (OSError, ValueError):
        return None


def throttling() -> tuple[list[str], list[str]] | None:
    """Return the causes of throttling now and since boot, or None if this is not a Pi."""
    if (bits := _throttling_bits()) is None:
        return None
    now, since_boot = (
        [cause for bit, cause in enumerate(_THROTTLE_CAUSES, first_bit) if bits >> bit & 1]
        for first_bit in (0, _SINCE_BOOT_SHIFT)
    )
    return now, since_boot


def _throttling_bits() -> int | None:
    """Read the kernel's file, or run `vcgencmd` on a board or a kernel that lacks it."""
    with suppress(OSError, ValueError):
        return int(THROTTLED.read_text(), 16)
    if not (program := shutil.which("vcgencmd")):
        return None
    try:
        answer = subprocess.run([program, "get_throttled"], capture_output=True, timeout=2).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    match = re.search(rb"throttled=(0x[0-9a-fA-F]+)", answer)
    return int(match[1], 16) if match else None

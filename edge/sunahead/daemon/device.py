"""What this computer is, and how much of its memory this process uses."""

import os
import platform
import re
import sys
from pathlib import Path

import msgspec

BOARD = "/proc/device-tree/model"

_PACKAGES = ("sunahead", "numpy", "onnxruntime", "ai-edge-litert", "tflite-runtime")
# The cores of the Raspberry Pi boards, by the `CPU part` number in /proc/cpuinfo.
_ARM_CORES = {"0xd03": "Cortex-A53", "0xd08": "Cortex-A72", "0xd0b": "Cortex-A76"}


class DeviceInfo(msgspec.Struct, frozen=True):
    """Describes a computer. `board` is the model in its device tree, which a Raspberry Pi has."""

    board: str | None
    cpu: str
    cores: int | None
    architecture: str
    memory_mb: int
    system: str
    python: str
    packages: dict[str, str]


class Memory(msgspec.Struct, frozen=True):
    """A process's resident memory, in MB of a million bytes. The peak is known only on Linux."""

    resident_mb: float
    peak_mb: float | None


def describe_device() -> DeviceInfo:
    """Describe this computer's hardware and the versions of the packages that affect speed."""
    return DeviceInfo(
        board=_read_text(BOARD).strip("\0\n ") or None,
        cpu=processor_name(),
        cores=os.cpu_count(),
        architecture=platform.machine(),
        memory_mb=round(_total_bytes() / 1e6),
        system=f"{platform.system()} {platform.release()}",
        python=platform.python_version(),
        packages={name: found for name in _PACKAGES if (found := _installed_version(name))},
    )


def processor_name() -> str:
    """Return the name of this computer's processor, such as "Cortex-A72"."""
    cpuinfo = _read_text("/proc/cpuinfo")
    core = _ARM_CORES.get(_proc_field(cpuinfo, "CPU part") or "")
    return core or _proc_field(cpuinfo, "model name") or platform.processor() or platform.machine()


def memory() -> Memory:
    """Measure the resident memory of this process, now and at its peak."""
    status = _read_text("/proc/self/status")
    fields = (_proc_field(status, name) for name in ("VmRSS", "VmHWM"))
    resident, peak = (round(int(f.split()[0]) * 1024 / 1e6, 1) if f else None for f in fields)
    if resident is None:
        import psutil  # Only a system without /proc needs it.

        resident = round(psutil.Process().memory_info().rss / 1e6, 1)
    return Memory(resident, peak)


def _total_bytes() -> int:
    if kibibytes := _proc_field(_read_text("/proc/meminfo"), "MemTotal"):
        return int(kibibytes.split()[0]) * 1024
    import psutil  # Only a system without /proc needs it. It would stay in the daemon's memory.

    return int(psutil.virtual_memory().total)


def _read_text(path: str) -> str:
    """Return a file's text, or an empty string if it cannot be read."""
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _proc_field(text: str, name: str) -> str | None:
    """Return the value of the first `name: value` line in the text of a /proc file."""
    found = re.search(rf"^{name}\s*:\s*(.+)$", text, re.MULTILINE)
    return found[1] if found else None


def _installed_version(package: str) -> str | None:
    """Read a version from the name of the package's metadata folder.

    The daemon calls this for a support bundle, and `importlib.metadata` would stay in its memory.
    """
    pattern = f"{package.replace('-', '_')}-[0-9]*.*-info"
    found = (path for folder in sys.path for path in Path(folder).glob(pattern))
    return next((path.stem.split("-")[1] for path in found), None)

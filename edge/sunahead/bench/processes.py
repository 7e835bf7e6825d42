"""The CPU time and the memory of a process with all its descendants. It needs Linux."""

import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

_MEMORY_FIELDS = ("RssAnon", "RssShmem", "VmSwap", "VmRSS", "VmHWM")


class FamilyMemory(NamedTuple):
    """Sums over processes, in MB of a million bytes. What two of them share is counted twice.

    `private_mb` is what no file backs: anonymous, shared and swapped pages. `resident_mb` leaves
    out the swapped ones, and adds the libraries' code, which the kernel can drop and read again.
    `peak_mb` is the sum of each process's own highest resident memory.
    """

    private_mb: float
    resident_mb: float
    peak_mb: float


class ProcessFamily:
    """A process and its descendants. Call `memory` often enough to see the short-lived ones."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._parents: dict[int, int] = {}
        self.peak_mb = 0.0  # The highest that `memory` has found.

    def cpu_seconds(self) -> float:
        """Return all the user and system time so far, with that of children that have ended.

        That of a running process is exact, and that of its ended children is rounded to 10 ms.
        """
        total = 0.0
        for pid in self._members():
            with suppress(OSError, psutil.Error):
                times = psutil.Process(pid).cpu_times()
                clock = ~pid << 3 | 2  # This is what clock_getcpuclockid(3) returns on Linux.
                total += time.clock_gettime(clock) + times.children_user + times.children_system
        return total

    def memory(self) -> FamilyMemory:
        """Measure the memory now."""
        sums = dict.fromkeys(_MEMORY_FIELDS, 0.0)
        for pid in self._members():
            with suppress(OSError):
                status = _proc_file(pid, "status")
                # Between vfork and exec, a child reports its parent's memory as its own.
                if pid != self.pid and _size(pid) == _size(self._parents[pid]):
                    continue
                for name, _, value in (line.partition(":") for line in status.splitlines()):
                    if name in sums:
                        sums[name] += int(value.split()[0]) * 1024 / 1e6
        self.peak_mb = max(self.peak_mb, sums["VmHWM"])
        private = sums["RssAnon"] + sums["RssShmem"] + sums["VmSwap"]
        return FamilyMemory(private, sums["VmRSS"], sums["VmHWM"])

    def _members(self) -> list[int]:
        """List the family. Only new processes are asked for their parent, which keeps it cheap."""
        known, self._parents = self._parents, {}
        for pid in psutil.pids():
            with suppress(psutil.Error):
                self._parents[pid] = known[pid] if pid in known else psutil.Process(pid).ppid()
        members = [self.pid]
        for member in members:
            members += [pid for pid, parent in self._parents.items() if parent == member]
        return members


def _proc_file(pid: int, name: str) -> str:
    return Path(f"/proc/{pid}/{name}").read_text(errors="replace")


def _size(pid: int) -> str:
    """Return a process's counts of pages, which are equal only for two that share all memory."""
    return _proc_file(pid, "statm")

"""The emulated computer: a Cortex-A53 with a Zero 2 W's memory, and by default no clock battery."""

import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from benchmarks.guest import network
from benchmarks.guest.disk import boot_partition
from benchmarks.guest.programs import run

T = TypeVar("T")

MEMORY_MB = 416
# Seconds that anything may take, apart from those in which a busy computer gives QEMU no processor.
# The longest wait is for two boots in a row, which take about 200 s.
PATIENCE = 600

# The log goes to the serial port. The rest spares the emulator work, and gives slow devices time.
_KERNEL_OPTIONS = """
    quiet console=ttyAMA0 systemd.journald.forward_to_console=1 cryptomgr.notests=1
    nokaslr mitigations=off net.ifnames=0 systemd.default_device_timeout_sec=600
    lsm=yama audit=0 init_on_alloc=0 module_blacklist=virtio_mmio
    systemd.default_timeout_start_sec=600
"""
_NO_RTC = "initcall_blacklist=pl031_driver_init"


class Machine:
    """Boots the card `folder/card.img` with the kernel of the root folder `root`.

    `address` is where the guest is expected, and `has_rtc` counts from the next power-on.
    """

    def __init__(self, root: Path, folder: Path) -> None:
        self.card, self.key, self.log = folder / "card.img", folder / "key", folder / "console.log"
        self.address, self.has_rtc = network.GUEST, False
        self._root, self._control = root, folder / "ssh"
        self._qemu: subprocess.Popen[bytes] | None = None
        self.powered_at, self._boot_offset = 0.0, 0
        self.log.touch()
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.key)

    @property
    def is_on(self) -> bool:
        """Whether the computer has power."""
        return self._qemu is not None

    def power_on(self) -> None:
        """Start the computer. QEMU stands for the firmware, which passes on cmdline.txt."""
        given = run("mtype", "-i", boot_partition(self.card), "::cmdline.txt").split()
        options = [*given, *_KERNEL_OPTIONS.split(), *([] if self.has_rtc else [_NO_RTC])]
        self._boot_offset = self.log.stat().st_size
        self._qemu = subprocess.Popen(
            [
                *("qemu-system-aarch64", "-nodefaults", "-display", "none", "-accel", "tcg"),
                *("-machine", "virt,gic-version=3", "-cpu", "cortex-a53", "-m", str(MEMORY_MB)),
                *("-kernel", max(self._root.glob("boot/vmlinuz-*"))),
                *("-initrd", max(self._root.glob("boot/initrd.img-*"))),
                *("-append", " ".join(options), "-rtc", "base=2000-01-01"),
                *("-drive", f"file={self.card},format=raw,if=virtio,cache=unsafe"),
                *("-netdev", f"tap,id=cable,ifname={network.TAP},script=no,downscript=no"),
                *("-device", f"virtio-net-pci,netdev=cable,mac={network.MAC},romfile="),
                *("-chardev", f"file,id=log,path={self.log},append=on", "-serial", "chardev:log"),
            ]
        )
        self.powered_at = time.monotonic()

    def cut_power(self) -> None:
        """Kill QEMU. Whatever the guest has not yet sent to the card is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._qemu = None
        self.hang_up()

    def log_of_boot(self) -> str:
        """Return what the guest has logged since the last power-on."""
        with self.log.open("rb") as file:
            file.seek(self._boot_offset)
            return file.read().decode(errors="replace")

    def hang_up(self) -> None:
        """Close the SSH connection that the commands share."""
        command = ["ssh", "-S", str(self._control), "-O", "exit", self.address]
        subprocess.run(command, capture_output=True)

    def ssh(self, user: str, key: Path, *options: str) -> list[str]:
        """Return the command that logs in to the guest."""
        settings = ["BatchMode=yes", "IdentitiesOnly=yes", "StrictHostKeyChecking=no"]
        settings += ["UserKnownHostsFile=/dev/null", "KexAlgorithms=curve25519-sha256"]
        settings += ["ConnectTimeout=120", "ServerAliveInterval=120", "LogLevel=ERROR", *options]
        words = [f"-o{setting}" for setting in settings]
        return ["ssh", "-F", "none", "-i", str(key), *words, f"{user}@{self.address}"]

    def login(self) -> list[str]:
        """Return the command for the provisioned login, over a connection that all share."""
        shared = "ControlMaster=auto", f"ControlPath={self._control}", "ControlPersist=600"
        return self.ssh("technician", self.key, *shared)

    def shell(self, script: str) -> str:
        """Run a script as root through the provisioned login, and return what it prints."""
        try:
            return run(*self.login(), f"sudo timeout {2 * PATIENCE} sh -e", text=script).strip()
        except RuntimeError as error:
            raise RuntimeError(f"{script}\n{str(error).partition(' failed:')[2]}") from None

    def service(self, name: str) -> str:
        """Return a property of the daemon's unit, such as MainPID."""
        return self.shell(f"systemctl show --value -p {name} sunahead")

    def wait_for_login(self) -> None:
        """Wait until the provisioned key logs in."""

        def logs_in() -> bool:
            try:
                return self.shell("echo in") == "in"
            except RuntimeError:
                return False

        self.wait_for("the login", logs_in, pause=2)

    def wait_for(self, what: str, condition: Callable[[], T | None], pause: float = 0.2) -> T:
        """Return a condition's first true value. `what` names it if it never comes."""
        began, held_up = time.monotonic(), self._seconds_held_up()
        while not (result := condition()):
            assert self._qemu and self._qemu.poll() is None, "QEMU has ended"
            if (overdue := time.monotonic() - began - PATIENCE) > 0:
                excused = self._seconds_held_up() - held_up
                assert overdue < excused, f"{what} did not come in {PATIENCE + overdue:.0f} s"
            time.sleep(pause)
        return result

    def _seconds_held_up(self) -> float:
        """Return how long QEMU's busiest thread has waited for a processor, by Linux's count."""
        nanoseconds = [0]
        for path in Path(f"/proc/{self._qemu.pid}").glob("task/*/schedstat") if self._qemu else ():
            with suppress(OSError):  # The thread may have ended.
                nanoseconds.append(int(path.read_text().split()[1]))
        return max(nanoseconds) / 1e9

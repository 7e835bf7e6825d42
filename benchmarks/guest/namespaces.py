"""Running ARM programs in a namespace of their own, so that this computer is left as it was."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.guest.programs import run

# The start of a 64-bit ARM ELF file, and the bits of it that count, as binfmt_misc takes them.
_MAGIC = r"\x7fELF\x02\x01\x01" + r"\x00" * 9 + r"\x02\x00\xb7\x00"
_MASK = r"\xff" * 7 + r"\x00" + r"\xff" * 8 + r"\xfe\xff\xff\xff"
_REGISTER = """
mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
printf %s "$RULE" >/proc/sys/fs/binfmt_misc/register
exec "$@"
"""


def run_with_arm(cache: Path, *command: object) -> None:
    """Run a command as root of a user namespace in which QEMU executes ARM programs.

    It needs Linux 6.7 or later, where binfmt_misc belongs to the user namespace that mounts it.
    """
    rule = f":aarch64:M::{_MAGIC}:{_MASK}:{_user_emulator(cache)}:F"
    # The first shell waits until its users are mapped. Only the next program is then root.
    waiting = ("unshare", "--user", "sh", "-c", 'echo; read -r _; exec "$@" >&2', "sh")
    private = ("unshare", "--mount", "--pid", "--kill-child", "--mount-proc")
    with subprocess.Popen(
        [*waiting, *private, "sh", "-ec", _REGISTER, "sh", *map(str, command)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "RULE": rule, "QEMU_CPU": "cortex-a53"},
    ) as process:
        assert process.stdout
        process.stdout.readline()
        for name in ("uid_map", "gid_map"):
            Path(f"/proc/{process.pid}/{name}").write_text("0 0 65536")
        process.communicate(b"\n")
    if process.returncode:
        sys.exit(f"{command[0]} failed with exit code {process.returncode}.")


def _user_emulator(cache: Path) -> Path:
    """Unpack QEMU's user emulator. Installing the package would register it for everyone."""
    emulator = cache / "qemu/usr/bin/qemu-aarch64-static"
    if not emulator.exists():
        (cache / "qemu").mkdir(parents=True, exist_ok=True)
        run("apt-get", "download", "qemu-user-static", cwd=cache / "qemu")
        run("dpkg-deb", "-x", *cache.glob("qemu/*.deb"), cache / "qemu")
    return emulator

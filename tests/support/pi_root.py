"""Debian's arm64 files with sunahead installed in them, and an emulated processor to run them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

FIRMWARE = Path(__file__).parents[2] / "firmware_config"
PYTHONS = {"trixie": "python3.13", "bookworm": "python3.11"}
CORES = {"cortex-a53": "0xd03", "cortex-a72": "0xd08"}


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def require(*programs):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.skip(f"needs {', '.join(missing)}")


def unpack_debian(root, suite):
    """Raspberry Pi OS is Debian with a boot partition, and picamera2, which Debian lacks."""
    require("mmdebstrap", "apt-get", "systemd-sysusers")
    if not os.environ.get("SUNAHEAD_ARM"):
        pytest.skip("downloads 400 MB: set SUNAHEAD_ARM=1, as root on Debian")
    sources = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian")
    options = ("--mode=chrootless", "--variant=extract", "--arch=arm64")
    packages = "--include=python3,libstdc++6,python3-numpy,libopenblas0-pthread"
    run("mmdebstrap", *options, packages, suite, root, sources.split()[0])
    if not (root / "lib").exists():
        (root / "lib").symlink_to("usr/lib")
    run("apt-get", "download", "mosquitto", cwd=root.parent)
    run("dpkg-deb", "-x", *root.parent.glob("mosquitto_*.deb"), root.parent / "mosquitto")
    (unit,) = root.parent.glob("mosquitto/**/mosquitto.service")
    (units := root / "usr/lib/systemd/system").mkdir(parents=True, exist_ok=True)
    shutil.copy(unit, units)
    (root / "boot/firmware").mkdir(parents=True)
    (root / "boot/firmware/cmdline.txt").write_text("console=tty1 rootwait\n")


def unpack_qemu(folder):
    """Installing the package would register it with the kernel."""
    run("apt-get", "download", "qemu-user-static", cwd=folder)
    run("dpkg-deb", "-x", *folder.glob("*.deb"), folder)
    return folder / "usr/bin/qemu-aarch64-static"


def emulated(qemu, root, core, *arguments):
    """The installed venv's Python. Both runtimes would crash on the host's /proc/cpuinfo."""
    (root / "proc").mkdir(exist_ok=True)
    facts = {"BogoMIPS": "38.40", "Features": "fp asimd evtstrm crc32 cpuid"}
    facts |= {"CPU implementer": "0x41", "CPU architecture": 8, "CPU variant": "0x0"}
    facts |= {"CPU part": CORES[core], "CPU revision": 4}
    lines = "".join(f"{name}\t: {value}\n" for name, value in facts.items())
    (root / "proc/cpuinfo").write_text("".join(f"processor\t: {n}\n{lines}\n" for n in range(4)))
    libraries = "/usr/lib/aarch64-linux-gnu/openblas-pthread"  # Unpacking sets no alternatives.
    python = (root / "usr/bin/python3").resolve()
    machine = ("-cpu", core, "-L", root, "-E", f"LD_LIBRARY_PATH={libraries}")
    as_venv = ("-0", root / "opt/sunahead/bin/python")
    clean = {k: v for k, v in os.environ.items() if not re.match("PYTHON|VIRTUAL_ENV", k)}
    return run(qemu, *machine, *as_venv, python, "-P", *arguments, env=clean)

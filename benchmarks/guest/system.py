"""The guest's root folder: Debian, the parts of Raspberry Pi OS that it lacks, and sunahead."""

import shutil
from pathlib import Path

from benchmarks.guest.namespaces import run_with_arm
from benchmarks.guest.programs import run, say

# What Raspberry Pi OS Lite has and the device uses, then an access point for the Wi-Fi check.
_PACKAGES = """
    linux-image-arm64 initramfs-tools zstd kmod udev systemd-sysv systemd-timesyncd dbus
    e2fsprogs dosfstools network-manager wpasupplicant wireless-regdb iw iproute2 avahi-daemon
    openssh-server sudo procps ca-certificates tzdata python3
    hostapd dnsmasq-base
"""
# Leaving out what the guest never reads saves minutes of emulated unpacking.
_DRIVERS = "gpu media scsi infiniband usb iio staging hid net/ethernet net/wireless/[a-u]*"
_LEFT_OUT = [
    *(f"/usr/share/{name}/*" for name in ("doc", "man", "locale")),
    *(f"/usr/lib/modules/*/kernel/drivers/{name}/*.ko*" for name in _DRIVERS.split()),
    "/usr/lib/modules/*/kernel/sound/*.ko*",
]
_SMALL_INITRAMFS = """
mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"
printf 'MODULES=list\\nFSTYPE=ext4\\nRESUME=none\\n' >"$1/etc/initramfs-tools/conf.d/guest"
printf 'virtio_pci\\nvirtio_blk\\next4\\n' >"$1/usr/share/initramfs-tools/modules.d/guest"
"""


def build_debian(cache: Path) -> Path:
    """Return the root folder, after building it with mmdebstrap if the cache has none."""
    root, unfinished = cache / "root", cache / "root.partial"
    if not root.exists():
        say("Building Debian 13 for arm64.")
        shutil.rmtree(unfinished, ignore_errors=True)
        mirror = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
        run_with_arm(
            cache,
            *("mmdebstrap", "--mode=unshare", "--variant=apt", "--arch=arm64", "--skip=check/qemu"),
            f"--include={','.join(_PACKAGES.split())}",
            *(f"--dpkgopt=path-exclude={pattern}" for pattern in _LEFT_OUT),
            '--aptopt=Acquire::Languages "none"',
            f"--setup-hook={_SMALL_INITRAMFS}",
            *("trixie", unfinished, mirror[0]),
        )
        unfinished.rename(root)
    return root

"""The guest's root folder: Debian, the parts of Raspberry Pi OS that it lacks, and sunahead."""

import os
import shutil
import sys
from pathlib import Path

from benchmarks.guest.namespaces import run_with_arm
from benchmarks.guest.programs import run, say

HERE = Path(__file__).parent
PROJECT = HERE.parents[1]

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
# As pi-gen leaves its image: a locked user, SSH off, and the user wizard armed.
_AS_PI_GEN = """
useradd --create-home --groups sudo pi
systemctl disable ssh hostapd
systemctl enable userconfig
"""
# None of these bears on sunahead, and each would add emulated seconds to every boot.
_FASTER_BOOT = """
systemctl mask apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer e2scrub_all.timer \\
    fstrim.timer e2scrub_reap.service systemd-binfmt.service systemd-pstore.service \\
    systemd-logind.service getty.target ldconfig.service systemd-journal-catalog-update.service \\
    dev-hugepages.mount dev-mqueue.mount sys-fs-fuse-connections.mount sys-kernel-config.mount \\
    sys-kernel-debug.mount sys-kernel-tracing.mount modprobe@.service
mkdir -p /etc/systemd/system-generators
for name in debug getty gpt-auto hibernate-resume rc-local run ssh system-update sysv tpm2; do
    ln -sf /dev/null /etc/systemd/system-generators/systemd-$name-generator
done
"""
_STAND_IN = """Package: python3-picamera2
Version: 0
Architecture: all
Maintainer: sunahead
Depends: python3-libcamera
Description: PyPI's picamera2, which stands for Raspberry Pi's package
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


def install(cache: Path) -> None:
    """Install this checkout by the image's own stage, which runs `install.sh` inside the root."""
    root = cache / "root"
    inside = ("env", f"ROOTFS_DIR={root}", f"PATH={HERE}:{os.environ['PATH']}")
    shutil.copytree(HERE / "pi_os", root, dirs_exist_ok=True)
    if not (done := cache / "as-pi-os").exists():
        (root / "etc/resolv.conf").write_text("")
        _offer_picamera2(cache)
        run_with_arm(cache, *inside, "sh", "-c", 'echo "$0" | on_chroot', _AS_PI_GEN + _FASTER_BOOT)
        done.touch()
    say("Running the installer.")
    shutil.rmtree(wheels := cache / "wheel", ignore_errors=True)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", wheels, PROJECT)
    stage = PROJECT / "firmware_config/stage-sunahead/00-sunahead/00-run.sh"
    run_with_arm(cache, *inside, f"SUNAHEAD_WHEEL={next(wheels.iterdir())}", stage)


def _offer_picamera2(cache: Path) -> None:
    """Give the root's apt a python3-picamera2, which the installer wants and Debian lacks."""
    package, archive = cache / "picamera2", cache / "root/var/local/stand-ins"
    for folder in (package / "DEBIAN", archive):
        folder.mkdir(parents=True, exist_ok=True)
    (package / "DEBIAN/control").write_text(_STAND_IN)
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile")
    target = package / "usr/lib/python3/dist-packages"
    run(*pip, "-c", PROJECT / "constraints.txt", "--target", target, "picamera2", "videodev2")
    run("dpkg-deb", "--build", package, archive)
    (archive / "Packages").write_text(run("dpkg-scanpackages", ".", cwd=archive))
    source = "deb [trusted=yes] file:/var/local/stand-ins ./\n"
    (cache / "root/etc/apt/sources.list.d/stand-ins.list").write_text(source)

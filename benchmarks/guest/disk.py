"""The card's image: a FAT boot partition, the root partition and swap."""

import shutil
import subprocess
from pathlib import Path

from benchmarks.guest.programs import run

_MIB = 1 << 20
# The start and the size of each partition, in MiB.
_BOOT, _ROOT, _SWAP = (4, 64), (68, 2048), (2116, 512)


def make_image(root: Path, image: Path) -> None:
    """Write the image of a root folder, whose /boot/firmware becomes the boot partition."""
    with image.open("wb") as file:
        file.truncate(sum(_SWAP) * _MIB)
    kinds = {_BOOT: "c", _ROOT: "83", _SWAP: "82"}
    table = "".join(f"{start}MiB,{size}MiB,{kind}\n" for (start, size), kind in kinds.items())
    run("sfdisk", image, text=table)
    run("mkfs.vfat", "-F", 32, "-s", 1, "--offset", _BOOT[0] * 2048, image, _BOOT[1] * 1024)
    run("mcopy", "-s", "-i", boot_partition(image), *root.glob("boot/firmware/*"), "::")
    options = f"offset={_ROOT[0] * _MIB},lazy_itable_init=0,nodiscard"
    run("mke2fs", "-Ft", "ext4", "-d", root, "-E", options, image, f"{_ROOT[1]}M")
    swap = image.with_name("swap")
    with swap.open("wb") as file:
        file.truncate(_SWAP[1] * _MIB)
    run("mkswap", swap)
    with swap.open("rb") as header, image.open("r+b") as file:
        file.seek(_SWAP[0] * _MIB)
        file.write(header.read(4096))
    swap.unlink()


def boot_partition(image: Path) -> str:
    """Name an image's boot partition as mtools takes it."""
    return f"{image}@@{_BOOT[0] * _MIB}"


def copy_image(image: Path, copy: Path) -> None:
    """Copy an image, and leave out its holes."""
    run("cp", "--sparse=auto", "--reflink=auto", image, copy)


def unpack_after_cut(image: Path, out: Path) -> bool:
    """Repair an image as a boot would, and copy sunahead's folders from it into `out`.

    They are `card` from the boot partition, and the folders of /var/lib under their own names. The
    root partition must need no more than its journal. Return whether FAT needed more than to have
    its dirty bit cleared.
    """
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    # e2fsck forgets an offset once it has replayed the journal, so each partition gets a file.
    fat, root = out / "fat", out / "root"
    for path, (start, size) in ((fat, _BOOT), (root, _ROOT)):
        run(
            "dd",
            f"if={image}",
            f"of={path}",
            "bs=1M",
            f"skip={start}",
            f"count={size}",
            "conv=sparse",
        )
    subprocess.run(["e2fsck", "-p", root], capture_output=True)
    run("e2fsck", "-fn", root)
    for name in ("sunahead", "sunahead-card"):
        run("debugfs", "-R", f"rdump /var/lib/{name} {out}", root)
    repair = subprocess.run(["fsck.vfat", "-a", fat], capture_output=True, text=True).stdout
    run("mcopy", "-s", "-i", fat, "::/sunahead", out / "card")
    return any(word in repair for word in ("Reclaimed", "Truncating", "FATs differ", "Orphaned"))

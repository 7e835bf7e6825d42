"""The instructions that each variant of a model takes on emulated Raspberry Pi processors.

A count is no time: it knows nothing of caches, or of how many instructions a core issues at once.
But the runtimes choose their ARM kernels as they would on the real core, so it shows which variant
has less to do. It needs root on Debian 12, mmdebstrap and gcc, and downloads 400 MB once.
"""

import argparse
import os
import sys
from itertools import product
from pathlib import Path

from sunahead.runtimes.bundle import DEFAULT
from sunahead.runtimes.manifest import PRECISIONS, RUNTIMES
from tests.support.pi_root import CORES, FIRMWARE, emulated, run, unpack_debian

# A QEMU plugin. It logs the running count whenever the guest calls getppid, which marks a lap.
_PLUGIN = Path(__file__).with_name("rig") / "count_instructions.c"
_GUEST = """
import os, sys
import numpy as np
from pathlib import Path
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.model import load_model

view = np.random.default_rng(0).integers(0, 256, (128, 128, 4), np.uint8)
for variant in sys.argv[2:]:
    model = load_model(open_bundle(Path(sys.argv[1])), *variant.split())
    os.getppid()
    state = model.encode(view)
    os.getppid()
    model.temporal(np.concatenate([state] * 5))
    os.getppid()
"""


def prepare(folder: Path) -> None:
    """Put the device's system and a QEMU that takes plugins in `folder`, unless they are there."""
    if not (folder / "root").exists():
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["SUNAHEAD_ARM"] = "1"
        unpack_debian(folder / "root", "trixie")
        run("apt-get", "download", "qemu-user", cwd=folder)
        run("dpkg-deb", "-x", *folder.glob("qemu-user_*.deb"), folder)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, FIRMWARE.parent)
        run(FIRMWARE / "install.sh", "--root", folder / "root", "--wheel", *folder.glob("*.whl"))
    run("gcc", "-O2", "-shared", "-fPIC", _PLUGIN, "-o", folder / "count.so")


def marks(folder: Path, core: str, *arguments: str) -> list[int]:
    """Run the device's Python on a core, and return the count of instructions at each mark."""
    log = folder / "counts.txt"
    os.environ["QEMU_PLUGIN"] = f"{folder / 'count.so'},log={log}"
    emulated(folder / "usr/bin/qemu-aarch64", folder / "root", core, *arguments)
    return [int(line) for line in log.read_text().split()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to keep the downloads")
    parser.add_argument("--model", type=Path, default=DEFAULT, help="a bundle")
    given = parser.parse_args()
    prepare(work := given.folder.resolve())
    variants = [" ".join(variant) for variant in product(RUNTIMES, PRECISIONS)]
    print(f"{'millions of instructions':<26}{'encoder':>9}{'temporal':>9}{'both':>9}")
    for core in CORES:
        counts = marks(work, core, "-c", _GUEST, str(given.model.resolve()), *variants)
        laps = zip(variants, counts[::3], counts[1::3], counts[2::3], strict=True)
        for variant, start, middle, end in laps:
            parts = (middle - start, end - middle, end - start)
            print(f"{core:<12}{variant:<14}", *(f"{part / 1e6:8.1f}" for part in parts), flush=True)

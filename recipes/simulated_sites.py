"""Write simulated training data: many cameras, a few short days of each.

Variety of weather and camera teaches more than whole days do. Finished sites are kept, so an
interrupted run goes on where it stopped. Every score uses seeds below 1000.
"""

import argparse
import shutil
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import cv2

from sunahead.simulation.record import record

# Seeds, days a site, and minutes a day. The blend weighs the network and cloud motion on days
# that neither has learned from.
SETS = {
    "sim": (range(1000, 1320), 8, 24),
    "processed": (range(1000, 1100), 8, 24),  # the same skies, through a camera's processor
    "blend": (range(2000, 2100), 4, 50),
    "tuning": (range(3000, 3120), 5, 14),  # three in four are hard, and every other is processed
    "paper": (range(4000, 4100), 10, 12),
}
_DEFAULT_MODEL_SETS = ("blend", "processed", "sim")


def write_site(out: Path, days: int, minutes: int, seed: int) -> None:
    """Write one site's recording, and give the folder its name only once it is complete."""
    cv2.setNumThreads(1)
    folder, unfinished = out / str(seed), out / f".{seed}"
    if not folder.exists():
        shutil.rmtree(unfinished, ignore_errors=True)
        tuning = out.name == "tuning"
        processed = out.name == "processed" or (tuning and seed % 2 == 0)
        hard = tuning and seed % 4 > 0
        list(record(unfinished, seed, days, minutes, processed=processed, hard=hard))
        unfinished.rename(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="gets one folder for each set")
    parser.add_argument(
        "--set", choices=SETS, help="only this one; by default, the default model's"
    )
    arguments = parser.parse_args()
    work, names = arguments.work, [arguments.set] if arguments.set else _DEFAULT_MODEL_SETS
    with Pool() as pool:
        for name in names:
            seeds, days, minutes = SETS[name]
            pool.map(partial(write_site, work / name, days, minutes), seeds, chunksize=4)

"""Write the default model's simulated training data: many cameras, a few short days of each.

Variety of weather and camera teaches more than whole days do. Finished sites are kept, so an
interrupted run goes on where it stopped.
"""

import argparse
import shutil
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import cv2

from sunahead.cameras.simulated.record import record

SEEDS = range(1000, 1320)  # every score uses seeds outside this range
DAYS, MINUTES = 8, 24


def write_site(out: Path, seed: int) -> None:
    """One site's recording, which takes its name only once it is whole."""
    cv2.setNumThreads(1)
    folder, unfinished = out / str(seed), out / f".{seed}"
    if not folder.exists():
        shutil.rmtree(unfinished, ignore_errors=True)
        list(record(unfinished, seed, DAYS, MINUTES))
        unfinished.rename(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    with Pool() as pool:
        pool.map(partial(write_site, parser.parse_args().out), SEEDS, chunksize=4)

"""Which rows of the cache follow one another in time."""

import numpy as np

from sunahead.arrays import Array
from sunahead.forecast.horizon import MAX_REPEATS, WINDOW
from sunahead.times import MINUTE

# Windows are trained in runs that share their frames, so that each is encoded once.
RUN = WINDOW + 3


def history(table: Array, rows: Array, length: int) -> Array:
    """For each row, the rows that the daemon would hold for the last `length` minutes.

    Oldest first. A missing frame repeats the one before; with none before, the one after.
    """
    keys = _keys(table)
    wanted = keys[rows, None] - np.arange(length - 1, -1, -1)
    found = np.searchsorted(keys, wanted, side="right") - 1
    held = (found >= 0) & (wanted - keys[found] <= MAX_REPEATS)
    for step in range(length - 2, -1, -1):
        found[:, step] = np.where(held[:, step], found[:, step], found[:, step + 1])
    return found


def ends_a_run(table: Array) -> Array:
    """Which rows have a measured future, and follow `RUN` minutes with at most one gap."""
    keys = _keys(table)
    frames = np.arange(len(keys)) - np.searchsorted(keys, keys - RUN, side="right") + 1
    return np.asarray((frames >= RUN - 1) & np.isfinite(table["index"][:, 1:]).any(axis=1))


def _keys(table: Array) -> Array:
    """Ascending, and one apart from one minute of a recording to the next."""
    return np.asarray((table["recording"].astype(np.int64) << 32) + table["minute"] // MINUTE)

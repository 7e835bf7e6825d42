"""Every recording's examples, preprocessed once and read back through a memory map."""

import hashlib
import io
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import cv2
import numpy as np

from sunahead.arrays import Array
from sunahead.console import progress
from sunahead.errors import InputError
from sunahead.files import write_atomically
from sunahead.recording.reader import Recording
from sunahead.site import Site
from sunahead.site_file import site_text
from sunahead.sky.view import VIEW_SIZE, Layout
from sunahead_training.data.frames import EXAMPLE, examples

_VIEW_SHAPE = (VIEW_SIZE, VIEW_SIZE, 4)
_VIEW_BYTES = VIEW_SIZE * VIEW_SIZE * 4


@dataclass(frozen=True)
class Cache:
    """`table` holds `EXAMPLE` records by recording and time; `slots` gives each one's view."""

    sites: Sequence[Site]
    table: Array
    slots: Array
    views: Array

    def view(self, row: int) -> Array:
        """The sky view of a row of the table."""
        return np.asarray(self.views[self.slots[row]])


def fingerprint(recordings: Sequence[Recording]) -> str:
    """Changes when a site, a mask, a measurement or the list of frames does."""
    digest = hashlib.sha256()
    for recording in recordings:
        digest.update(site_text(recording.site).encode())
        times = [file.time for files in recording.frames.values() for file in files]
        digest.update(np.array(times, np.int64).tobytes())
        if recording.mask is not None:
            digest.update(recording.mask.tobytes())
        if measured := recording.measurements:
            digest.update(measured.minutes.tobytes() + measured.values.tobytes())
    return digest.hexdigest()


def open_cache(folder: Path, recordings: Sequence[Recording], layout: Layout) -> Cache:
    """The cache in `folder`, built first if it is missing, damaged or of other recordings."""
    for recording in recordings:
        if not (recording.site.camera and recording.frames and recording.measurements):
            raise InputError(
                f"{recording.folder}: training needs frames, a [camera] section and "
                "measurements.csv. Leave this recording out."
            )
    starts = [0, *accumulate(len(recording.frames) for recording in recordings)]
    views, index = folder / "views.u8", folder / "examples.npz"
    key = f"{layout} {fingerprint(recordings)}"
    whole = views.exists() and views.stat().st_size == starts[-1] * _VIEW_BYTES
    stored = _read_index(index, key) if whole else None
    if stored is None:
        folder.mkdir(parents=True, exist_ok=True)
        index.unlink(missing_ok=True)
        stored = _build(views, recordings, starts, layout)
        buffer = io.BytesIO()
        np.savez(buffer, key=key, table=stored[0], slots=stored[1])
        write_atomically(index, buffer.getvalue())
    mapped = np.memmap(views, np.uint8, "r", shape=(starts[-1], *_VIEW_SHAPE))
    return Cache([recording.site for recording in recordings], *stored, mapped)


def _read_index(path: Path, key: str) -> tuple[Array, Array] | None:
    try:
        with np.load(path, allow_pickle=False) as stored:
            current = stored["key"] == key and stored["table"].dtype == EXAMPLE
            return (stored["table"], stored["slots"]) if current else None
    except Exception:  # whatever the damage, the remedy is to build it again
        return None


def _build(
    views: Path, recordings: Sequence[Recording], starts: list[int], layout: Layout
) -> tuple[Array, Array]:
    with views.open("wb") as file:
        file.truncate(starts[-1] * _VIEW_BYTES)
    workers = min(len(recordings), os.cpu_count() or 1)
    tables: list[Array] = []
    with (
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool,
        progress("Preparing recordings", len(recordings)) as advance,
    ):
        fill = partial(_fill, views, layout)
        for table in pool.map(fill, recordings, range(len(recordings)), starts):
            tables.append(table)
            advance(len(tables), "")
    slots = [start + np.arange(len(table)) for start, table in zip(starts, tables, strict=False)]
    return np.concatenate(tables), np.concatenate(slots)


def _fill(views: Path, layout: Layout, recording: Recording, number: int, start: int) -> Array:
    cv2.setNumThreads(1)
    records = []
    with views.open("r+b") as file:
        file.seek(start * _VIEW_BYTES)
        for record, pixels in examples(recording, number, layout):
            records.append(record)
            file.write(pixels.tobytes())
    return np.array(records, EXAMPLE)

"""A run's folder: what was asked for, the cache, the checkpoint and the finished weights."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec
import torch

from sunahead.core.errors import InputError
from sunahead.core.files import MIB, read_text, require_vacant, write_atomically
from sunahead.imaging.channels import Channel
from sunahead.imaging.view import Layout
from sunahead_training.data.cache import Cache, fingerprint, open_cache
from sunahead_training.data.splits import TEST_SHARE, Splits, split_by_day
from sunahead_training.models.architecture import Architecture, Preset
from sunahead_training.models.catalogue import DEFAULT_NETWORK, architecture_of
from sunahead_training.models.network import Network
from sunahead_training.models.weights import save_network

FORMAT = 1

_CACHE, _CHECKPOINT, _WEIGHTS = "cache", "checkpoint.safetensors", "weights.safetensors"


class Settings(msgspec.Struct, frozen=True):
    """The choices that decide a run's result. None leaves a choice to the network."""

    preset: Preset
    seed: int
    frame_epochs: float
    window_epochs: float
    test_days: tuple[date, ...]
    network: str = DEFAULT_NETWORK
    channels: tuple[Channel, ...] | None = None
    layout: Layout | None = None
    next_frame: bool = False
    start: str | None = None  # The name of the model whose weights the run began with.
    rate: float = 1.0  # A factor on the preset's learning rate.
    test_share: float = TEST_SHARE
    processes: int = 1  # The count on all machines together.

    @property
    def family(self) -> str:
        """The start of the name of the bundle that is exported from this run."""
        if self.start:
            return self.start.rpartition("-")[0] or self.start
        return self.preset if self.network == DEFAULT_NETWORK else self.network


class _RunFile(msgspec.Struct, frozen=True):
    """The content of `run.json`."""

    format: int
    settings: Settings
    architecture: Architecture
    recordings: tuple[str, ...]
    fingerprint: str
    cache: str = _CACHE  # The path is relative to the run's folder.


@dataclass(frozen=True)
class Run:
    """A training run, with its cache open and its days split."""

    folder: Path
    settings: Settings
    architecture: Architecture
    recordings: Sequence[Path]
    cache: Cache
    splits: Splits

    @property
    def checkpoint(self) -> Path:
        """The file of the weights, optimiser state and step of a run in progress."""
        return self.folder / _CHECKPOINT

    @property
    def weights(self) -> Path:
        """The file of the final weights, which exists once training has finished."""
        return self.folder / _WEIGHTS

    def best(self, stage: int) -> Path:
        """Return the file of a stage's best weights so far. Stages are numbered from 0."""
        return self.folder / f"best-{stage + 1}.safetensors"

    def curves(self, stage: int) -> Path:
        """Return the folder of a stage's TensorBoard event files."""
        return self.folder / "curves" / f"stage-{stage + 1}"

    def begin_with(self, network: Network, stage: int = 0) -> None:
        """Give a run that has not begun these weights, as if it had reached `stage`."""
        if not self.checkpoint.exists() and not self.weights.exists():
            save_network(self.checkpoint, network, {"position": torch.tensor([stage, 0])})


def start_run(
    folder: Path,
    sources: Sequence[Path],
    settings: Settings,
    *,
    cache: Path | None = None,
    start: Network | None = None,
) -> Run:
    """Create a run in `folder`, or reopen the one there if its data and settings are the same.

    `start` is a network whose architecture and weights a new run begins with.
    """
    paths, path = sorted({source.resolve() for source in sources}), folder / "run.json"
    if path.exists():
        file = _read(path)
        if file.settings != settings or file.fingerprint != fingerprint(paths):
            what = "recordings" if file.settings == settings else "options"
            raise InputError(
                f"{path}: this run began with other {what}. "
                "Repeat its command to resume it, or choose a new --out."
            )
    else:
        if not (folder.is_dir() and [entry.name for entry in folder.iterdir()] == [_CACHE]):
            require_vacant(folder)
        named = architecture_of(
            settings.network, settings.preset, settings.channels, settings.layout
        )
        file = _RunFile(FORMAT, settings, start.architecture if start else named, (), "")
    place = os.path.relpath(cache.resolve(), folder.resolve()) if cache else file.cache
    file = msgspec.structs.replace(file, recordings=tuple(map(str, paths)), cache=place)
    run = _prepare(folder, file)
    folder.mkdir(parents=True, exist_ok=True)
    file = msgspec.structs.replace(file, fingerprint=run.cache.fingerprint)
    write_atomically(path, msgspec.json.format(msgspec.json.encode(file)))
    if start:
        run.begin_with(start)
    return run


def open_run(folder: Path, *, finished: bool = True) -> Run:
    """Open an existing run. Its training must have finished, unless `finished` is false."""
    path = folder / "run.json"
    file = _read(path)
    if finished and not (folder / _WEIGHTS).exists():
        raise InputError(f"{folder}: training has not finished. Repeat its command to resume it.")
    if fingerprint(map(Path, file.recordings)) != file.fingerprint:
        raise InputError(
            f"{path}: the recordings have changed since training, so its test days are unknown. "
            "Restore them, or train again."
        )
    return _prepare(folder, file)


def _prepare(folder: Path, file: _RunFile) -> Run:
    """Open a run's cache and split its days."""
    settings, architecture, paths = file.settings, file.architecture, [*map(Path, file.recordings)]
    place = Path(os.path.normpath(folder.resolve() / file.cache))
    cache = open_cache(place, paths, architecture.layout, unmeasured=settings.next_frame)
    # A model that can already forecast may be tuned on single frames alone.
    needs_sequences = bool(architecture.gates) and not settings.start
    splits = split_by_day(
        cache, settings.test_days, settings.test_share, needs_sequences=needs_sequences
    )
    return Run(folder, settings, architecture, paths, cache, splits)


def _read(path: Path) -> _RunFile:
    """Read and check `run.json`."""
    try:
        stored = msgspec.json.decode(read_text(path, 16 * MIB), type=_RunFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}). Restore it, or train again.") from None
    if stored.format != FORMAT:
        raise InputError(f"{path}: format {stored.format} is unknown. Upgrade sunahead.")
    return stored

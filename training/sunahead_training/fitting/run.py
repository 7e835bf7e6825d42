"""A run's folder: what was asked for, the cache, the checkpoint and the finished weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec

from sunahead.errors import InputError
from sunahead.files import MIB, read_text, require_vacant, write_atomically
from sunahead.recording.reader import Recording, open_recording
from sunahead_training.data.cache import Cache, fingerprint, open_cache
from sunahead_training.data.splits import Splits, split_by_day
from sunahead_training.models.architecture import PRESETS, Architecture, Preset

FORMAT = 1


class Settings(msgspec.Struct, frozen=True):
    """The choices that decide a run's result."""

    preset: Preset
    seed: int
    frame_epochs: float
    window_epochs: float
    test_days: tuple[date, ...]


class _RunFile(msgspec.Struct, frozen=True):
    format: int
    settings: Settings
    architecture: Architecture
    recordings: tuple[str, ...]
    fingerprint: str


@dataclass(frozen=True)
class Run:
    """A run, with its data ready."""

    folder: Path
    settings: Settings
    architecture: Architecture
    cache: Cache
    splits: Splits

    @property
    def checkpoint(self) -> Path:
        """The weights, optimiser and step of a run in progress."""
        return self.folder / "checkpoint.safetensors"

    @property
    def weights(self) -> Path:
        """The result, which exists once training has finished."""
        return self.folder / "weights.safetensors"


def start_run(folder: Path, sources: Sequence[Path], settings: Settings) -> Run:
    """A new run in `folder`, or the one already there if it has the same data and settings."""
    paths = sorted({source.resolve() for source in sources})
    recordings = [open_recording(path) for path in paths]
    path, architecture = folder / "run.json", PRESETS[settings.preset]
    if path.exists():
        stored = _read(path)
        if stored.settings != settings or stored.fingerprint != fingerprint(recordings):
            what = "recordings" if stored.settings == settings else "options"
            raise InputError(
                f"{path}: this run began with other {what}. "
                "Repeat its command to resume it, or choose a new --out."
            )
        architecture = stored.architecture
    elif not (folder.is_dir() and [entry.name for entry in folder.iterdir()] == ["cache"]):
        require_vacant(folder)
    run = _prepare(folder, settings, architecture, recordings)
    file = _RunFile(FORMAT, settings, architecture, tuple(map(str, paths)), fingerprint(recordings))
    write_atomically(path, msgspec.json.format(msgspec.json.encode(file)))
    return run


def open_run(folder: Path) -> Run:
    """A run that has finished training."""
    path = folder / "run.json"
    stored = _read(path)
    if not (folder / "weights.safetensors").exists():
        raise InputError(f"{folder}: training has not finished. Repeat its command to resume it.")
    recordings = [open_recording(Path(source)) for source in stored.recordings]
    if fingerprint(recordings) != stored.fingerprint:
        raise InputError(
            f"{path}: the recordings have changed since training, so its test days are unknown. "
            "Restore them, or train again."
        )
    return _prepare(folder, stored.settings, stored.architecture, recordings)


def _prepare(
    folder: Path, settings: Settings, architecture: Architecture, recordings: Sequence[Recording]
) -> Run:
    cache = open_cache(folder / "cache", recordings, architecture.layout)
    return Run(folder, settings, architecture, cache, split_by_day(cache, settings.test_days))


def _read(path: Path) -> _RunFile:
    try:
        stored = msgspec.json.decode(read_text(path, 16 * MIB), type=_RunFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: damaged ({error}). Restore it, or train again.") from None
    if stored.format != FORMAT:
        raise InputError(f"{path}: format {stored.format} is unknown. Upgrade sunahead.")
    return stored

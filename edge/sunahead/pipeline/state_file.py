"""The file of what a site has learned."""

import glob
import hashlib
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec
import numpy as np

from sunahead.config.plant import Plant
from sunahead.core.arrays import Floats
from sunahead.core.errors import InputError
from sunahead.core.files import MIB, free_name, read_text, require_format, write_atomically
from sunahead.pipeline.engine import Engine
from sunahead.postprocess.ridge import rearranged_sums

log = logging.getLogger(__name__)

FORMAT = 1
MAX_BYTES = 1 * MIB

MAX_MOVE = 0.1  # Degrees, about 10 km. Further off, it is another site's weather.
# The features of each regression in a file that does not name them.
_UNNAMED_FEATURES = {
    "sensor.blend": (
        *("sensor_history", "persistence", "previous"),
        *("mean_3", "mean_6", "mean_12", "mean_30", "mean_120", "clear_sky"),
    ),
    "camera.blend": ("cloud_motion+sensor", "network+sensor"),
    "camera.trust": ("cloud_motion+sensor", "network+sensor"),
}
_READ_ERRORS = (InputError, msgspec.DecodeError, ValueError, RecursionError)


class _StoredState(msgspec.Struct, frozen=True):
    """The file's content. `features` names the rows and columns of each regression's array."""

    format: int
    latitude: float
    longitude: float
    model: str | None
    arrays: dict[str, list[float]]
    sha256: str
    features: dict[str, tuple[str, ...]] = {}
    plant: str | None = None  # A digest of the description that the plant's arrays correct.
    recent: bytes = b""


class UnusableStateError(InputError):
    """A state file that is damaged, too large, of another format or from another place."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: not usable ({cause})")


class StateFile:
    """Reads and writes an engine's learning.

    As a context manager it restores on entry and saves on exit, and no trouble with the file then
    stops a forecast: an unusable file is set aside, and a failed write is logged. A file that was
    set aside returns once it fits again, as when a wrong position has been corrected.

    `recent` is a daemon's recent inputs. They are kept in this file so that they need no write of
    their own.
    """

    def __init__(self, path: Path, engine: Engine) -> None:
        self.path, self._engine, self._model = path, engine, engine.model_name
        self.recent = b""
        self._note_saved()

    def __enter__(self) -> Self:
        try:
            self.restore()
        except UnusableStateError as error:
            try:
                aside = self.path.rename(free_name(self.path, "set-aside"))
                outcome = f"It is kept as {aside.name}"
            except OSError as cause:
                outcome = f"It cannot be moved either ({cause.strerror})"
            log.warning("%s. %s; learning starts afresh.", error, outcome)
        if not os.path.exists(self.path):  # noqa: PTH110
            self._take_back()
        return self

    def __exit__(self, *_: object) -> None:
        self.save(force=self.recent != self._saved_recent)

    def restore(self) -> None:
        """Load the file into the engine, if it exists. After an error the engine is unchanged."""
        if os.path.isdir(self.path):  # noqa: PTH112  (Path.is_dir raises without permission)
            raise InputError(f"{self.path}: this is a folder. Give --state the name of a file.")
        if os.path.exists(self.path):  # noqa: PTH110
            try:
                self._load(self._read(self.path))
            except _READ_ERRORS as error:
                raise UnusableStateError(self.path, error) from None
            self._note_saved()

    def save(self, *, force: bool = False) -> bool:
        """Write the state if what is learned has changed, and return whether it had.

        A failure is only logged.
        """
        if not force and self._content() == self._saved:
            return False
        try:
            self.write()
        except OSError as error:
            log.warning("%s: cannot be written (%s). Learning goes on.", self.path, error.strerror)
        return True

    def write(self) -> None:
        """Write the state, whole or not at all."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.path, self._content(self.recent))
        self._note_saved()

    def _take_back(self) -> None:
        """Put back a file that was set aside, if one can be used at this place."""
        with suppress(OSError):
            paths = self.path.parent.glob(f"{glob.escape(self.path.name)}.set-aside*")
            for aside in sorted(paths, key=os.path.getmtime, reverse=True):
                with suppress(*_READ_ERRORS):
                    self._load(self._read(aside))
                    self._note_saved()
                    log.info("%s fits this site, so learning goes on from it.", aside)
                    aside.rename(self.path)
                    return

    def _note_saved(self) -> None:
        self._saved, self._saved_recent = self._content(), self.recent

    def _content(self, recent: bytes = b"") -> bytes:
        engine, place = self._engine, self._engine.site.location
        arrays = {name: array.ravel().tolist() for name, array in engine.learned().items()}
        state = _StoredState(
            FORMAT,
            place.latitude,
            place.longitude,
            self._engine.model_name or self._model,
            arrays,
            _digest(arrays),
            engine.feature_names(),
            _plant_digest(engine.site.plant),
            recent,
        )
        return msgspec.json.encode(state)

    def _read(self, path: Path) -> _StoredState:
        text = read_text(path, MAX_BYTES)
        require_format(text, FORMAT)
        state, place = msgspec.json.decode(text, type=_StoredState), self._engine.site.location
        if state.sha256 != _digest(state.arrays):
            raise InputError("its checksum is wrong")
        moved = max(abs(state.latitude - place.latitude), abs(state.longitude - place.longitude))
        if moved > MAX_MOVE:
            raise InputError("it was learned at another place")
        return state

    def _load(self, state: _StoredState) -> None:
        """Copy in each array by its name. One that the file lacks is learned afresh."""
        learned = self._engine.learned()
        wanted = self._engine.feature_names()
        features = _UNNAMED_FEATURES | state.features
        stored: dict[str, Floats] = {}
        for name in learned.keys() & state.arrays.keys():
            values = np.array(state.arrays[name])
            if name in wanted:
                values = rearranged_sums(values, features.get(name, ()), wanted[name])
            stored[name] = values.reshape(learned[name].shape)
        self._model = self._model or state.model  # With no camera today, its learning is kept.
        self.recent = state.recent
        new_plant = state.plant != _plant_digest(self._engine.site.plant)
        for name, values in stored.items():
            new_model = name.startswith("camera") and state.model != self._model
            if not new_model and not (name.startswith("plant") and new_plant):
                learned[name][...] = values
        if state.model not in (self._model, None):
            log.info("The model is new, so the camera's part in the blend is learned afresh.")


def _plant_digest(plant: Plant | None) -> str | None:
    """Return a digest of what shapes the plant's curves. Its limit and its area do not."""
    if plant is None:
        return None
    described = [[float(v or 0) for v in msgspec.structs.astuple(a)] for a in plant.arrays]
    facing = [array.azimuth is None for array in plant.arrays]
    return hashlib.sha256(msgspec.json.encode([described, facing, float(plant.losses)])).hexdigest()


def _digest(arrays: dict[str, list[float]]) -> str:
    """Return the SHA-256 of the arrays' names and their values as little-endian doubles."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.array(arrays[name], "<f8").tobytes())
    return digest.hexdigest()

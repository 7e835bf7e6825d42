"""The learned state on disk. No trouble with this file ever stops a forecast."""

import hashlib
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
import numpy as np

from sunahead.errors import InputError
from sunahead.files import (
    MIB,
    free_name,
    read_text,
    require_format,
    write_atomically,
)
from sunahead.forecast.engine import Engine
from sunahead.site import Site
from sunahead.times import HOUR

log = logging.getLogger(__name__)

FORMAT = 1
MAX_BYTES = 1 * MIB
SERVICE_FOLDER = Path("/var/lib/sunahead")

_MOVED = 0.1  # degrees; further off, it is another site's weather


class _State(msgspec.Struct, frozen=True):
    format: int
    latitude: float
    longitude: float
    model: str | None
    arrays: dict[str, list[float]]
    sha256: str


def default_path(site: Site) -> Path:
    """A site's state file."""
    name = f"{site.location.id}.json"
    return default_folder(name) / name


def default_folder(name: str | None = None) -> Path:
    """systemd's `StateDirectory`, or else the user's XDG state folder.

    A command that root runs beside the service finds the service's folder, unless root's own
    holds the file of this name.
    """
    if folder := os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(folder)
    if home := os.environ.get("XDG_STATE_HOME"):
        return Path(home, "sunahead")
    own = Path("~/.local/state/sunahead").expanduser()
    held = name and os.path.exists(own / name)  # noqa: PTH110
    return SERVICE_FOLDER if os.access(SERVICE_FOLDER, os.W_OK) and not held else own


class StateFile:
    """Restores an engine's learning on entry, and saves it hourly and on exit."""

    def __init__(
        self, path: Path, engine: Engine, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._path, self._engine, self._monotonic = path, engine, monotonic
        self._due = monotonic() + HOUR
        self._model = engine.model_name
        self._saved = self._content()

    def __enter__(self) -> "StateFile":
        if os.path.isdir(self._path):  # noqa: PTH112  (Path.is_dir raises without permission)
            raise InputError(f"{self._path}: this is a folder. Give --state the name of a file.")
        if os.path.exists(self._path):  # noqa: PTH110
            try:
                self._restore()
                self._saved = self._content()
            except (InputError, msgspec.DecodeError, ValueError, RecursionError) as error:
                self._set_aside(str(error))
        return self

    def __exit__(self, *_: object) -> None:
        self.save()

    def save_when_due(self) -> None:
        """At most one write an hour spares the card."""
        if self._monotonic() >= self._due:
            self._due = self._monotonic() + HOUR
            self.save()

    def save(self) -> None:
        """Write the state, if it has changed."""
        content = self._content()
        try:
            if content != self._saved:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self._path, content)
                self._saved = content
        except OSError as error:
            log.warning("%s: cannot be written (%s). Learning goes on.", self._path, error.strerror)

    def _content(self) -> bytes:
        arrays = {
            name: live.ravel().tolist() for name, live in self._engine.fusion.learned().items()
        }
        place, model = self._engine.site.location, self._engine.model_name or self._model
        state = _State(FORMAT, place.latitude, place.longitude, model, arrays, _digest(arrays))
        return msgspec.json.encode(state)

    def _restore(self) -> None:
        text = read_text(self._path, MAX_BYTES)
        require_format(text, FORMAT)
        state, place = msgspec.json.decode(text, type=_State), self._engine.site.location
        if state.sha256 != _digest(state.arrays):
            raise InputError("its checksum is wrong")
        if (
            max(abs(state.latitude - place.latitude), abs(state.longitude - place.longitude))
            > _MOVED
        ):
            raise InputError("it was learned at another place")
        learned = self._engine.fusion.learned()
        stored = {n: np.reshape(state.arrays.get(n, []), live.shape) for n, live in learned.items()}
        self._model = self._model or state.model  # with no camera today, its learning is kept
        for name, live in learned.items():
            if state.model == self._model or not name.startswith("camera"):
                live[...] = stored[name]
        if state.model not in (self._model, None):
            log.info("The model is new, so the camera's part in the blend is learned afresh.")

    def _set_aside(self, cause: str) -> None:
        try:
            aside = self._path.rename(free_name(self._path, "set-aside"))
            outcome = f"It is kept as {aside.name}"
        except OSError as error:
            outcome = f"It cannot be moved either ({error.strerror})"
        log.warning("%s: not usable (%s). %s; learning starts afresh.", self._path, cause, outcome)


def _digest(arrays: dict[str, list[float]]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.array(arrays[name], "<f8").tobytes())
    return digest.hexdigest()

"""Choosing the model in service: switching to a new one between cycles, and rolling it back."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from sunahead.core.errors import InputError
from sunahead.daemon.device import processor_name
from sunahead.runtimes.bundle import MAX_BYTES, Bundle
from sunahead.runtimes.fastest import load_as_chosen, read_winner
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.runtimes.model import Model
from sunahead.runtimes.store import InstalledModels, ModelStore

log = logging.getLogger(__name__)

# A new model is on trial until it has made this many forecasts. After that, a crash is no longer
# blamed on it.
TRIAL_MINUTES = 30
# A model is rolled back if the daemon dies this often during its trial. A lower number would let a
# power cut or two reject a good model.
TRIAL_STARTS = 3


def daemon_loader(
    state_folder: Path, runtime: Runtime | None, precision: Precision | None
) -> Callable[[Bundle], Model]:
    """Return the function that loads a bundle as the daemon does with these options."""
    winner = read_winner(state_folder, processor_name())
    return partial(load_as_chosen, winner=winner, runtime=runtime, precision=precision)


class ModelKeeper:
    """Keeps `model` in step with the model store, and rolls back a model that fails.

    `pinned` is the bundle that --model names. No installed model replaces it.
    """

    def __init__(
        self, store: ModelStore, load: Callable[[Bundle], Model], pinned: Bundle | None = None
    ) -> None:
        self._store, self._load, self._pinned = store, load, pinned
        # The store's index as it was last read, and the index that the daemon acts on.
        self._on_disk, self._in_force = InstalledModels(), InstalledModels()
        self._minutes_used = 0
        self._read_error: str | None = None
        self.model = load(pinned) if pinned else self._switch_to(self._read_index())

    @property
    def trouble(self) -> str | None:
        """The reason why the model last installed is not the one in service, or None."""
        if self._pinned and self._on_disk.current:
            return f"{self._on_disk.current} is installed, and --model overrides it"
        rejected = self._in_force.rejected
        return self._read_error or (rejected and f"rolled back from {rejected}")

    def after_cycle(self, *, used: bool, failed: bool) -> Model | None:
        """Return the model to switch to, or None to keep the present one.

        `used` says whether this minute's frame went into the forecast, and `failed` whether the
        model failed on it.
        """
        installed = self._read_index()
        if self._pinned:
            self._on_disk = installed
        elif failed and self._in_force.current:
            self._roll_back("it failed while forecasting")
            self.model = self._load_or_roll_back()
            return self.model
        elif installed != self._on_disk and installed.current != self._in_force.current:
            self.model = self._switch_to(installed)
            return self.model
        elif used:
            self._minutes_used += 1
            if self._minutes_used == TRIAL_MINUTES:
                self._update_index(lambda index: replace(index, trial_starts=None))
        return None

    def install(self, path: Path, max_unpacked: int = MAX_BYTES) -> InstalledModels:
        """Check and install the bundle in a folder or a zip file, or raise an `InputError`.

        Any thread may call this. The model goes into service, on trial, after the next cycle.
        """
        try:
            return self._store.install(path, self._load, max_unpacked)
        except OSError as error:
            raise InputError(
                f"{self._store.folder}: cannot be written ({error.strerror}). Check the free space."
            ) from None

    def stopping(self) -> None:
        """Record a clean stop, so that it does not count as a crash of a model on trial."""
        if self._in_force.trial_starts:
            self._update_index(lambda index: replace(index, trial_starts=0))

    def _read_index(self) -> InstalledModels:
        """Read the store's index, or return the last one read if it is now unreadable."""
        try:
            index, self._read_error = self._store.index(), None
            return index
        except InputError as error:
            if str(error) != self._read_error:
                log.warning("%s", error)
            self._read_error = str(error)
            return self._on_disk

    def _switch_to(self, installed: InstalledModels) -> Model:
        """Load the index's current model, and count this start if the model is on trial."""
        self._on_disk = self._in_force = installed
        self._minutes_used, starts = 0, installed.trial_starts
        if starts is not None and starts >= TRIAL_STARTS:
            self._roll_back(f"the daemon died {starts} times with it")
        elif starts is not None:
            # The start is counted before the model is loaded, since loading may be what crashes.
            self._update_index(lambda index: replace(index, trial_starts=starts + 1))
        return self._load_or_roll_back()

    def _load_or_roll_back(self) -> Model:
        """Load the current model, and roll back to earlier ones until one loads."""
        while True:
            try:
                model = self._load(self._store.bundle(self._in_force.current))
                log.info("The model is %s.", model.name)
                return model
            except InputError as error:
                if self._in_force.current is None:
                    raise
                self._roll_back(str(error))

    def _roll_back(self, reason: str) -> None:
        log.warning("Rolling back from the model %s: %s", self._in_force.current, reason)
        self._update_index(lambda index: index.rolled_back(reason))

    def _update_index(self, change: Callable[[InstalledModels], InstalledModels]) -> None:
        """Change the index in memory and on disk. It holds in memory even if the disk is full."""
        before, self._in_force = self._in_force, change(self._in_force)
        if before != self._in_force:
            try:
                stored = self._store.change(before.current, change)
                self._on_disk = (
                    stored if stored.current == self._in_force.current else self._on_disk
                )
            except (OSError, InputError) as error:
                log.warning("The list of models cannot be written: %s", error)

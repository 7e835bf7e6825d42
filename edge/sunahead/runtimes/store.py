"""A site's installed bundles: the one in service, and the one before it.

`models.json` names them, and is replaced in one step once a bundle's copy is whole. So a power cut
leaves either the old model in service or the new one.
"""

import hashlib
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import (
    KIB,
    format_version,
    free_name,
    read_bytes,
    read_text,
    write_atomically,
)
from sunahead.runtimes.bundle import (
    MAX_BYTES,
    MAX_MANIFEST_BYTES,
    Bundle,
    errors_naming,
    open_bundle,
)
from sunahead.runtimes.manifest import CARD, MANIFEST

log = logging.getLogger(__name__)

FORMAT = 1
INDEX = "models.json"

_MAX_BYTES = 64 * KIB
_MAX_CARD_BYTES = 1024 * KIB
_STAGING, _UNPACKED = ".staging", ".unpacked"
_FolderName = Annotated[str, msgspec.Meta(pattern=r"\A\w[\w.-]{0,79}\Z")]


class InstalledModels(msgspec.Struct, frozen=True):
    """The content of `models.json`.

    `current` and `previous` are the folders of installed bundles, and None stands for the default
    model. `trial_starts` counts the daemon's starts with a model that is still on trial, and is
    None once the model has passed.
    """

    format: int = FORMAT
    current: _FolderName | None = None
    previous: _FolderName | None = None
    trial_starts: int | None = None
    rejected: str | None = None  # Which model was last rolled back, and why.

    def rolled_back(self, reason: str | None) -> "InstalledModels":
        """Return the index that puts the previous model back in service."""
        return InstalledModels(
            FORMAT, self.previous, rejected=reason and f"{self.current}: {reason}"
        )


class _NewerFormatError(InputError):
    """The index is from another release, so it must not be set aside as damaged."""


class ModelStore:
    """A site's installed bundles, which are kept in a folder beside its state file."""

    def __init__(self, state_path: Path) -> None:
        self.folder = state_path.with_name(f"{state_path.stem}.models")

    def index(self) -> InstalledModels:
        """Read which models are installed. With no index file, the default model is in service."""
        path = self.folder / INDEX
        if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises without permission)
            return InstalledModels()
        try:
            text = read_text(path, _MAX_BYTES)
            if (version := format_version(text)) != FORMAT:
                raise _NewerFormatError(f"{path}: format {version} is unknown. Upgrade sunahead.")
            return msgspec.json.decode(text, type=InstalledModels)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{path}: damaged ({error}). Install the model again.") from None

    def bundle(self, name: str | None) -> Bundle:
        """Open and verify an installed bundle, or the default model if `name` is None."""
        return open_bundle(self.folder / name if name else None)

    def install(
        self,
        source: Bundle | Path,
        prove: Callable[[Bundle], object],
        max_unpacked: int = MAX_BYTES,
    ) -> InstalledModels:
        """Copy a bundle in, and put it in service unless `prove` raises when given the copy.

        A path names a folder or a zip file. A zip file is unpacked here and not among the temporary
        files, which a Raspberry Pi keeps in memory. It may unpack to `max_unpacked` bytes.
        """
        with self._locked():
            if isinstance(source, Bundle):
                return self._install(source, prove)
            with _scratch(self.folder / _UNPACKED) as scratch:
                bundle = open_bundle(source, scratch, max_unpacked)
                with errors_naming(source, bundle.folder):
                    return self._install(bundle, prove)

    def change(
        self, expected: str | None, how: Callable[[InstalledModels], InstalledModels]
    ) -> InstalledModels:
        """Apply `how` to the index, unless `expected` is no longer the model in service."""
        with self._locked():
            index = self.index()
            if index.current == expected and (changed := how(index)) != index:
                self._write(changed)
                return changed
            return index

    def _install(self, source: Bundle, prove: Callable[[Bundle], object]) -> InstalledModels:
        manifest = read_bytes(source.folder / MANIFEST, MAX_MANIFEST_BYTES)
        name = f"{source.manifest.name}.{hashlib.sha256(manifest).hexdigest()[:8]}"
        before = self._index_or_set_aside()
        if not self._is_installed(name):
            self._copy(source, manifest, name, prove)
        else:
            prove(self.bundle(name))
        if before.current == name:
            return before
        after = InstalledModels(FORMAT, name, before.current, trial_starts=0)
        self._write(after)
        for folder in (path.parent for path in self.folder.glob(f"*/{MANIFEST}")):
            if folder.name not in (name, after.previous) and before != InstalledModels():
                shutil.rmtree(folder, ignore_errors=True)
        return after

    def _is_installed(self, name: str) -> bool:
        """Return whether an undamaged copy of this bundle is already installed."""
        try:
            return bool(self.bundle(name))
        except InputError:
            return False

    def _copy(
        self, source: Bundle, manifest: bytes, name: str, prove: Callable[[Bundle], object]
    ) -> None:
        """Copy a bundle to a staging folder, test it there, and then rename it into place."""
        with _scratch(self.folder / _STAGING) as staging:
            for file in source.manifest.sha256:
                write_atomically(staging / file, source.read(file))
            with suppress(InputError):
                write_atomically(staging / CARD, read_bytes(source.folder / CARD, _MAX_CARD_BYTES))
            write_atomically(staging / MANIFEST, manifest)
            with errors_naming(source.folder, staging):
                prove(open_bundle(staging))
            shutil.rmtree(self.folder / name, ignore_errors=True)
            staging.rename(self.folder / name)

    def _index_or_set_aside(self) -> InstalledModels:
        """Read the index. If it is damaged, keep it under another name and start a new one."""
        try:
            return self.index()
        except _NewerFormatError:
            raise
        except InputError:
            aside = (self.folder / INDEX).rename(free_name(self.folder / INDEX, "set-aside"))
            log.warning("The list of models was damaged, and is kept as %s.", aside)
            return InstalledModels()

    def _write(self, index: InstalledModels) -> None:
        write_atomically(self.folder / INDEX, msgspec.json.encode(index))

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the folder's lock for the block, and refuse at once if another process has it."""
        import fcntl  # Windows lacks it, and runs the daemon without installed models.

        self.folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.folder}: is being changed. Try again.") from None
            yield
        finally:
            self._restore_owner()
            os.close(descriptor)

    def _restore_owner(self) -> None:
        """Give what root installed to the state folder's owner, so the daemon can roll it back."""
        if os.geteuid() == 0 and (owner := self.folder.parent.stat()).st_uid:
            for path in (self.folder, *self.folder.rglob("*")):
                os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """Give an empty folder for the block. What a power cut left in it is deleted first."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)

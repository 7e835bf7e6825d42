"""Opening a model bundle and checking that it is whole."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.files import (
    KIB,
    MIB,
    checked_size,
    format_version,
    read_bytes,
    read_text,
    readable,
)
from sunahead.runtimes.manifest import FORMAT, MANIFEST, Manifest

DEFAULT = Path(__file__).parent.parent / "default_model"
MAX_MANIFEST_BYTES = 64 * KIB
MAX_FILE_BYTES = 128 * MIB
MAX_BYTES = 512 * MIB  # This limits the sum of a bundle's files.

REMEDY = "Copy the whole bundle again, or export it again."


class _HasChecksums(Protocol):
    """Any manifest that lists its files with their SHA-256 checksums."""

    @property
    def sha256(self) -> dict[str, str]: ...


_Manifest = TypeVar("_Manifest", bound=_HasChecksums)


@dataclass(frozen=True)
class VerifiedFolder(Generic[_Manifest]):
    """A folder whose files all matched their checksums when it was opened."""

    folder: Path
    manifest: _Manifest
    file_limit: int
    total_limit: int

    def read(self, name: str) -> bytes:
        """Read a file, and check its content against the manifest's checksum."""
        data = read_bytes(self._path(name), self.file_limit)
        self._require_checksum(name, hashlib.sha256(data).hexdigest())
        return data

    def verify(self) -> None:
        """Check the sizes first, and then each checksum without holding the file in memory."""
        paths = {name: self._path(name) for name in self.manifest.sha256}
        total = sum(checked_size(path, self.file_limit) for path in paths.values())
        if total > self.total_limit:
            raise InputError(
                f"{self.folder}: the bundle has {total:,} bytes and the limit is "
                f"{self.total_limit:,}. Export a smaller model."
            )
        for name, path in paths.items():
            with readable(path), path.open("rb") as file:
                self._require_checksum(name, hashlib.file_digest(file, "sha256").hexdigest())

    def _path(self, name: str) -> Path:
        """Return a file's path, and refuse one that is unlisted or missing."""
        if name not in self.manifest.sha256:
            raise InputError(f"{self.folder / MANIFEST}: it does not list {name}. {REMEDY}")
        path = self.folder / name
        if not path.exists():
            raise InputError(f"{path}: missing from the bundle. {REMEDY}")
        return path

    def _require_checksum(self, name: str, checksum: str) -> None:
        """Refuse a checksum that differs from the manifest's."""
        if checksum != self.manifest.sha256[name].lower():
            raise InputError(
                f"{self.folder / name}: the checksum differs from the manifest's, so the file is "
                f"damaged or from another bundle. {REMEDY}"
            )


class Bundle(VerifiedFolder[Manifest]):
    """The verified folder of a sky-camera model."""


def open_bundle(
    path: Path | None = None, scratch: Path | None = None, max_unpacked: int = MAX_BYTES
) -> Bundle:
    """Open and verify the bundle in a folder or a zip file, or the default model for None.

    A zip file is unpacked under `scratch`, by default the system's folder for temporary files. That
    copy may have `max_unpacked` bytes, and is deleted when the bundle is no longer used.
    """
    if path is None or not path.is_file():
        return Bundle(**vars(open_verified(path or DEFAULT, Manifest, "sunahead export")))
    from sunahead.runtimes.zipped import unpack_bundle

    folder = Path(tempfile.mkdtemp(prefix="sunahead-bundle-", dir=scratch))
    try:
        unpack_bundle(path, folder, min(MAX_FILE_BYTES, max_unpacked), max_unpacked)
        with errors_naming(path, folder):
            bundle = open_bundle(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(bundle, shutil.rmtree, folder, ignore_errors=True)
    return bundle


@contextmanager
def errors_naming(original: Path, copy: Path) -> Iterator[None]:
    """Make an `InputError` in the block name what the user gave, in place of a passing copy."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(str(copy), str(original))) from None


def open_verified(
    folder: Path, kind: type[_Manifest], writer: str, limits: tuple[int, int] | None = None
) -> VerifiedFolder[_Manifest]:
    """Open a folder whose manifest has the type `kind`, and verify its files.

    `writer` is the command that makes such folders, which errors name. `limits` are the most bytes
    of one file and of all files, and by default suit an edge device.
    """
    path = folder / MANIFEST
    if folder.is_file():
        raise InputError(f"{folder}: this is a file. Unzip it, and give the bundle's folder.")
    if not path.exists():
        raise InputError(f"{path}: not found. A bundle is the folder that {writer} writes.")
    text = read_text(path, MAX_MANIFEST_BYTES)
    try:
        version = format_version(text)
        if version != FORMAT:
            raise InputError(
                f"{path}: format is {version}, and this release reads format {FORMAT}. "
                "Upgrade sunahead if a newer release wrote the bundle."
            )
        bundle = VerifiedFolder(
            folder, msgspec.json.decode(text, type=kind), *(limits or (MAX_FILE_BYTES, MAX_BYTES))
        )
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}. It must come from {writer}. {REMEDY}") from None
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}. {REMEDY}") from None
    bundle.verify()
    return bundle

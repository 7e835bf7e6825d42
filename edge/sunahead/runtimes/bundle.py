"""Opening a model bundle and checking that it is whole."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import msgspec

from sunahead.errors import InputError
from sunahead.files import KIB, MIB, format_version, read_bytes, read_text
from sunahead.runtimes.manifest import FORMAT, MANIFEST, Manifest

DEFAULT = Path(__file__).parent.parent / "default_model"
MAX_MANIFEST_BYTES = 64 * KIB
MAX_FILE_BYTES = 128 * MIB

REMEDY = "Copy the whole bundle again, or export it again."


@dataclass(frozen=True)
class Bundle:
    """A folder whose files all matched their checksums when it was opened."""

    folder: Path
    manifest: Manifest

    def read(self, name: str) -> bytes:
        """A file's content, checked against the manifest."""
        if name not in self.manifest.sha256:
            raise InputError(f"{self.folder / MANIFEST}: it does not list {name}. {REMEDY}")
        path = self.folder / name
        if not path.exists():
            raise InputError(f"{path}: missing from the bundle. {REMEDY}")
        data = read_bytes(path, MAX_FILE_BYTES)
        if hashlib.sha256(data).hexdigest() != self.manifest.sha256[name].lower():
            raise InputError(
                f"{path}: the checksum differs from the manifest's, so the file is damaged "
                f"or from another bundle. {REMEDY}"
            )
        return data


def open_bundle(folder: Path | None = None) -> Bundle:
    """The bundle in `folder`, or the default model."""
    folder = folder or DEFAULT
    path = folder / MANIFEST
    if not path.exists():
        raise InputError(f"{path}: not found. A bundle is the folder that sunahead export writes.")
    text = read_text(path, MAX_MANIFEST_BYTES)
    try:
        version = format_version(text)
        if version != FORMAT:
            raise InputError(
                f"{path}: format is {version}, and this release reads format {FORMAT}. "
                "Upgrade sunahead if a newer release wrote the bundle."
            )
        bundle = Bundle(folder, msgspec.json.decode(text, type=Manifest))
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: {error}. {REMEDY}") from None
    for name in bundle.manifest.sha256:
        bundle.read(name)
    return bundle

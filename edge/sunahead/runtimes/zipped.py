"""Unpacking a bundle that comes as a zip file, within limits."""

import io
import re
import shutil
import zipfile
import zlib
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, checked_size, readable
from sunahead.runtimes.manifest import MANIFEST

# zipfile holds the whole list of entries in memory. A bundle's list takes about 1 kB.
MAX_LIST_BYTES = 256 * KIB

_REMEDY = "Zip the bundle's folder again, with no password, or give the folder itself."
# Only files with such names are unpacked, so none can land outside the folder.
_SAFE_NAME = re.compile(r"\w[\w.-]{0,63}")
# zipfile unpacks only these methods a bounded piece at a time.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ENCRYPTED = 0x1  # This is a bit of an entry's flags.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, NotImplementedError)


class _SmallReads(io.BufferedReader):
    """A file that refuses a read of over `MAX_LIST_BYTES`. Only the list is read in one piece."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > MAX_LIST_BYTES:
            raise ValueError(f"its list of files has over {MAX_LIST_BYTES:,} bytes")
        return super().read(size)


def unpack_bundle(path: Path, folder: Path, file_limit: int, total_limit: int) -> None:
    """Write the manifest and the files beside it into `folder`, however deep in the zip they lie.

    The limits are the most unpacked bytes of one file and of all. They are checked beforehand.
    """
    checked_size(path, total_limit)
    with readable(path):
        file = _SmallReads(io.FileIO(path))
    try:
        with file, zipfile.ZipFile(file) as archive:
            entries = _bundle_entries(archive, path)
            sizes = [entry.file_size for entry in entries.values()]
            if max(sizes) > file_limit or sum(sizes) > total_limit:
                raise InputError(
                    f"{path}: it unpacks to {sum(sizes):,} bytes. The limit is {total_limit:,}, "
                    f"and {file_limit:,} for one file. Export a smaller model."
                )
            for name, entry in entries.items():
                with archive.open(entry) as packed, (folder / name).open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked, 64 * KIB)
    except _DAMAGE as error:
        raise InputError(
            f"{path}: neither a bundle's folder nor a usable zip file ({error}). {_REMEDY}"
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be unpacked ({error.strerror}). Check the file, and the free space."
        ) from None


def _bundle_entries(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    """Return the entries of the one folder that holds a manifest, by their names within it."""
    folders: dict[str, dict[str, zipfile.ZipInfo]] = {}
    for entry in archive.infolist():
        parent, _, name = entry.filename.replace("\\", "/").rpartition("/")
        if _SAFE_NAME.fullmatch(name):
            folders.setdefault(parent, {})[name] = entry
    bundles = [entries for entries in folders.values() if MANIFEST in entries]
    if len(bundles) != 1:
        raise InputError(
            f"{path}: this zip file holds {len(bundles)} files named {MANIFEST}, and a bundle has "
            "one. Zip the one folder that the export wrote."
        )
    for name, entry in bundles[0].items():
        if entry.flag_bits & _ENCRYPTED or entry.compress_type not in _METHODS:
            raise InputError(f"{path}: {name} has a password, or is not deflated. {_REMEDY}")
    return bundles[0]

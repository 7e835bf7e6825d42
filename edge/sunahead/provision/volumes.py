"""Where a card's files go: a folder, or the boot partition inside an image file."""

import os
import shutil
import struct
import subprocess
from collections.abc import Mapping
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Protocol

from sunahead.config.site_folder import CARD_FOLDER, write_file
from sunahead.core.errors import InputError
from sunahead.core.files import readable

FOLDER = CARD_FOLDER.name

_SECTOR_BYTES = 512
# The partition types of FAT12, FAT16 and FAT32 in a master boot record.
_FAT_TYPES = (0x01, 0x04, 0x06, 0x0B, 0x0C, 0x0E)
# The first bytes of xz, zip, gzip and zstd files.
_COMPRESSED_SIGNATURES = (b"\xfd7zXZ", b"PK\x03\x04", b"\x1f\x8b", b"\x28\xb5\x2f\xfd")
# How the names of the files that hold a password or a private key end.
_SECRETS = ("-password.txt", "-key.pem", "device.toml")
_BOOT_FILES = ("config.txt", "cmdline.txt")


class Volume(Protocol):
    """A place that holds a card's files. Their names are relative, with forward slashes."""

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""

    def write(self, name: str, content: bytes) -> None:
        """Write a file, and create the folders that it needs."""


class Folder:
    """A mounted partition, or any folder."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        return (self._path / name).read_bytes() if (self._path / name).is_file() else None

    def write(self, name: str, content: bytes) -> None:
        """Write a file, and create the folders that it needs."""
        (path := self._path / name).parent.mkdir(parents=True, exist_ok=True)
        write_file(path, content, 0o600 if name.endswith(_SECRETS) else None)


class Image:
    """The first FAT partition of a disk image, through mtools, which needs no root."""

    def __init__(self, path: Path) -> None:
        self._path, self._start = path, _fat_start(path)
        if not shutil.which("mcopy"):
            raise InputError(
                "writing into an image needs mtools. Install it with apt or brew, "
                "or flash the image first and use --boot."
            )

    def read(self, name: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        result = self._run("mtype", f"::/{name}")
        return None if result.returncode else result.stdout

    def write(self, name: str, content: bytes) -> None:
        """Write a file, and create the folders that it needs."""
        for folder in reversed(PurePosixPath(name).parents[:-1]):
            self._run("mmd", "-D", "s", f"::/{folder}")
        result = self._run("mcopy", "-D", "o", "-", f"::/{name}", content=content)
        if result.returncode:
            raise InputError(
                f"{self._path}: {name} cannot be written "
                f"({' '.join(result.stderr.decode(errors='replace').split())}). "
                "Check that the image is whole and writable, and has room."
            )

    def _run(self, *command: str, content: bytes = b"") -> subprocess.CompletedProcess[bytes]:
        # The image is passed by its descriptor, since mtools reads @@ in a name as an offset.
        with self._path.open("rb") as file:
            return subprocess.run(
                [command[0], "-i", f"/dev/fd/{file.fileno()}@@{self._start}", *command[1:]],
                input=content,
                capture_output=True,
                pass_fds=[file.fileno()],
                start_new_session=True,  # mtools must never prompt on the terminal.
                env={**os.environ, "MTOOLS_SKIP_CHECK": "1"},
            )


def require_boot_partition(volume: Volume, path: Path) -> None:
    """Refuse a volume that is not a Raspberry Pi's boot partition.

    Otherwise passwords could land in the wrong folder, and a technician leave with a blank card.
    """
    if all(volume.read(name) is None for name in _BOOT_FILES):
        raise InputError(
            f"{path}: it has no config.txt, so it is not a Raspberry Pi's boot partition. "
            "Put the flashed card in again, and name its drive 'bootfs'."
        )


def write_card(volume: Volume, files: Mapping[str, bytes]) -> None:
    """Write the files and read each back. A replaced site file or mask is kept as a copy."""
    for name, content in files.items():
        target = f"{FOLDER}/{name}"
        if (earlier := volume.read(target)) == content:
            continue
        if earlier and name.startswith(("site.", "mask.")):
            names = (f"{target}.earlier-{n}" for n in count(1))
            volume.write(next(other for other in names if volume.read(other) is None), earlier)
        volume.write(target, content)
        if volume.read(target) != content:
            raise InputError(f"{target} reads back wrongly. Use another card or image.")


def _fat_start(path: Path) -> int:
    """Return the offset in bytes of the first FAT partition in an image's master boot record."""
    with readable(path), path.open("rb") as file:
        mbr, size = file.read(_SECTOR_BYTES), file.seek(0, os.SEEK_END)
    if mbr.startswith(_COMPRESSED_SIGNATURES):
        raise InputError(f"{path}: the image is compressed. Unpack it first, as with xz -dk.")
    for offset in range(446, 510, 16) if mbr[510:] == b"\x55\xaa" else ():
        kind, first_sector, sectors = struct.unpack_from("<4xB3xII", mbr, offset)
        if kind in _FAT_TYPES:
            if (first_sector + sectors) * _SECTOR_BYTES > size:
                raise InputError(f"{path}: the image is cut short. Download or unpack it again.")
            return int(first_sector * _SECTOR_BYTES)
    raise InputError(f"{path}: no FAT partition is found. Give a Raspberry Pi OS .img file.")

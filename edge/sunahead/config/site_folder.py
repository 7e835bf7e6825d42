"""Writing the files that lie beside the site file, for the page."""

import os
import stat
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import replacing, sync_folder

# The only names that the page can write on the image. Elsewhere the site file may have any name.
SITE, EARLIER_SITE, MASK = "site.toml", "site.toml.earlier", "mask.png"
PASSWORD_FILES = {
    "mqtt": "mqtt-password.txt",
    "camera": "camera-password.txt",
    "web": "page-password.txt",
}


def store(folder: Path, name: str, content: bytes | None) -> None:
    """Replace the file `name` in the site file's folder, or remove it if `content` is None.

    A power cut leaves the old content or the new. Only its owner can read a password file.
    """
    if name in ("", "..") or Path(name).name != name:
        raise InputError(f"{name!r} is not the name of a file beside the site file.")
    try:
        _write(folder / name, content)
    except OSError as error:
        raise InputError(
            f"{folder / name}: cannot be written ({error.strerror}). "
            "Check the folder's permissions and free space."
        ) from error


def _write(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink(missing_ok=True)
        sync_folder(path.parent)
        return
    with replacing(path) as file:
        if path.name in PASSWORD_FILES.values():
            os.fchmod(file.fileno(), 0o600)
        elif path.exists():
            os.fchmod(file.fileno(), stat.S_IMODE(path.stat().st_mode))
        file.write(content)

"""Writing the files that lie beside the site file.

On the image they lie on the boot partition, which the daemon cannot write. There it asks
`sunahead.provision.card_writer`, which runs as root.
"""

import os
import socket
import stat
from contextlib import ExitStack, suppress
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, replacing, sync_folder

SITE, MASK, MODEL = "site.toml", "mask.png", "model"
CARD_FOLDER, CARD_WRITER = Path("/boot/firmware/sunahead"), Path("/run/sunahead-card.socket")
# A request is the line "<name> <size in bytes>" and then the content. The size REMOVE removes the
# file. The answer is DONE, or else a sentence that gives the cause.
REMOVE, DONE = "none", "done"

# Seconds. The writer may have to start first, on a computer that is swapping.
_WRITER_TIMEOUT = 90


def store(folder: Path, name: str, content: bytes | None) -> None:
    """Replace the file `name` in the site file's folder, or remove it if `content` is None.

    A power cut leaves the old content or the new. A file keeps its mode, and only its owner can
    read a new one.
    """
    if name in ("", "..") or Path(name).name != name:
        raise InputError(f"{name!r} is not the name of a file beside the site file.")
    path = folder / name
    try:
        if content is None and not path.exists():
            return
        if folder.resolve() == CARD_FOLDER and not os.access(folder, os.W_OK):
            ask_card_writer(CARD_WRITER, name, content)
        else:
            write_file(path, content, stat.S_IMODE(path.stat().st_mode) if path.exists() else 0o600)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the folder's permissions and free space."
        ) from error


def write_file(path: Path, content: bytes | None, mode: int | None = None) -> None:
    """Replace or remove a file, in the order that is safest on FAT, which has no journal."""
    with ExitStack() as stack:
        if os.name == "posix":
            # While the old file is open, its clusters are not freed. Otherwise the card could
            # show them as free while the folder still points to them.
            with suppress(OSError):
                stack.enter_context(path.open("rb"))
        if content is None:
            path.unlink(missing_ok=True)
            sync_folder(path.parent)
            return
        with replacing(path) as file:
            if mode is not None:
                with suppress(PermissionError):  # FAT has no modes.
                    Path(file.name).chmod(mode)
            file.write(content)
        # FAT keeps a file's size and first cluster under its name, so the new name is synced too.
        with suppress(PermissionError), path.open("r+b") as renamed:
            os.fsync(renamed.fileno())


def ask_card_writer(address: Path, name: str, content: bytes | None) -> None:
    """Have the writer at a Unix socket store a file, and return once that is on the card."""
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(_WRITER_TIMEOUT)
        channel.connect(str(address))
        size = REMOVE if content is None else len(content)
        with suppress(BrokenPipeError):  # It refuses a request without reading all of it.
            channel.sendall(f"{name} {size}\n".encode() + (content or b""))
        answer = channel.recv(KIB).decode(errors="replace")
    if answer != DONE:
        raise InputError(f"{name} is not saved: {answer or 'the card writer gave no answer'}.")


def note_problem(path: Path, problem: str | None) -> None:
    """Write `<name>.problem.txt` beside a file, or remove it, where that is allowed.

    The same note is never written twice, so a service that restarts does not wear the card.
    """
    note, content = path.with_name(f"{path.name}.problem.txt"), None
    if problem is not None:
        text = f"{problem}\n\nCorrect this and restart the device. This note then goes away.\n"
        # Windows line ends and a byte-order mark let Notepad show the note correctly.
        content = text.replace("\n", "\r\n").encode("utf-8-sig", "replace")
    with suppress(OSError, InputError):
        if not note.exists() or note.read_bytes() != content:
            store(note.parent, note.name, content)

"""Saving a changed site file so that it can be undone until the daemon has started with it.

A new password goes to a file that no site file in use names. So replacing the site file is the one
step that makes a change, or undoes it, and a power cut at any moment leaves a whole set of files.
`<site file>.change` follows the change from then until its first forecast.
"""

import hashlib
import logging
import os
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from sunahead.config.site_file import MAX_BYTES
from sunahead.config.site_folder import store
from sunahead.core.errors import InputError
from sunahead.core.files import read_bytes, read_text, require_format

log = logging.getLogger(__name__)

FORMAT = 1
LOGIN_SECTIONS = ("mqtt", "camera")
# One file each for the site file that is known to work, the one on trial, and a newer one.
_PASSWORD_SLOTS = (1, 2, 3)

Stage = Literal["saved", "starting", "undone"]


class Change(msgspec.Struct, frozen=True):
    """What `<site file>.change` holds.

    It applies only to a site file whose SHA-256 is among `digests`, so an edit by hand ends it.
    `working` is the site file to go back to, and `problem` says why that was done.
    """

    format: int
    stage: Stage
    digests: tuple[str, ...]
    working: bytes = b""
    problem: str | None = None


class SiteChanges:
    """The changes of one site file. Any thread may call the methods.

    `working` is the content that the daemon runs with, or could. A failed change goes back to it.
    """

    def __init__(self, config: Path, working: bytes | None = None) -> None:
        self.config, self.working, self.lock = config, working, threading.RLock()
        self._record = config.with_name(f"{config.name}.change")
        self._backup = config.with_name(f"{config.name}.bak")

    def content(self) -> bytes:
        """Return the site file, or no bytes if there is none."""
        return _read_if_there(self.config)

    def latest(self) -> Change | None:
        """Return the change that made the present site file, unless it is over."""
        if not os.path.exists(self._record):  # noqa: PTH110  (it never raises)
            return None
        try:
            with self.lock:
                text, digest = read_text(self._record, 2 * MAX_BYTES), _digest(self.content())
            require_format(text, FORMAT)
            change = msgspec.json.decode(text, type=Change)
        except (InputError, msgspec.DecodeError, RecursionError) as error:
            _warn_once(f"{self._record} is ignored, and the next save replaces it: {error}")
            return None
        return change if digest in change.digests else None

    def free_password_file(self, section: str) -> str:
        """Return the name of a password file that neither this file nor the way back names."""
        in_use = self.content() + (self._way_back() or b"")
        names = self._password_files(section)
        return next((name for name in names if name.encode() not in in_use), names[-1])

    def save(self, content: bytes, passwords: Mapping[str, str]) -> None:
        """Replace the site file, and keep the old one. `passwords` are by their files' names."""
        with self.lock:
            old, working, earlier = self.content(), self._way_back(), self.latest()
            if old and old != content:
                self._store(self._backup.name, old)
            for name, password in passwords.items():
                self._store(name, f"{password}\n".encode())
            if working:
                # Until the site file is replaced, an earlier change must still be on trial.
                untried = [old] if earlier and earlier.stage != "undone" else []
                digests = tuple(map(_digest, [*untried, content]))
                self._note(Change(FORMAT, "saved", digests, working))
            self._store(self.config.name, content)

    def amend(self, edit: Callable[[bytes], bytes]) -> None:
        """Write an edit that the daemon applies without a restart.

        Any change stays at its stage, and undoing that change keeps the edit.
        """
        with self.lock:
            new = edit(old := self.content())
            if change := self.latest():
                working = change.working and edit(change.working)
                self._note(replace(change, digests=(_digest(old), _digest(new)), working=working))
            self._store(self.config.name, new)
            self.working = self.working and edit(self.working)

    def advance(self, content: bytes, stage: Stage) -> None:
        """Note a new stage of the change that made `content`, unless another has followed it."""
        with self.lock:
            if (change := self.latest()) and self.content() == content:
                self._note(replace(change, stage=stage))

    def confirm(self, content: bytes) -> None:
        """Note that the daemon works with `content`."""
        with self.lock:
            if (change := self.latest()) and self.content() != content:
                self._note(replace(change, working=content))
            else:
                self._store(self._record.name, None)
                self._remove_unused_passwords()

    def undo(self, content: bytes, problem: str) -> None:
        """Go back from `content` to the site file that worked, unless another has followed it.

        `content` becomes the backup, since it may hold edits by hand that no other file has.
        """
        with self.lock:
            if (change := self.latest()) and self.content() == content:
                log.error("The changed settings are undone. %s", problem)
                with suppress(InputError):  # A full disk must not keep the failed settings in use.
                    self._store(self._backup.name, content)
                self._store(self.config.name, change.working)
                self._note(Change(FORMAT, "undone", (_digest(change.working),), problem=problem))
                self._remove_unused_passwords()

    def _way_back(self) -> bytes | None:
        change = self.latest()
        return change.working if change and change.working else self.working

    def _password_files(self, section: str) -> list[str]:
        return [f"{self.config.stem}.{section}-{slot}.txt" for slot in _PASSWORD_SLOTS]

    def _remove_unused_passwords(self) -> None:
        in_use = self.content() + _read_if_there(self._backup)
        for section in LOGIN_SECTIONS:
            for name in self._password_files(section):
                if name.encode() not in in_use and self.config.with_name(name).exists():
                    self._store(name, None)

    def _note(self, change: Change) -> None:
        self._store(self._record.name, msgspec.json.encode(change))

    def _store(self, name: str, content: bytes | None) -> None:
        store(self.config.parent, name, content)


def _read_if_there(path: Path) -> bytes:
    return read_bytes(path, MAX_BYTES) if os.path.exists(path) else b""  # noqa: PTH110


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _warn_once(warning: str) -> None:
    log.warning("%s", warning)

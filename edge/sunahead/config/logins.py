"""Passwords, which come from a file or the environment and are never shown."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import KIB, read_text

MAX_BYTES = 4 * KIB


@dataclass(frozen=True)
class Login:
    """A user's name, and a password if there is one."""

    username: str
    password: str | None = field(default=None, repr=False)


def default_variable(section: str) -> str:
    """Return the environment variable that holds a section's password, unless it names another."""
    return f"SUNAHEAD_{section.upper()}_PASSWORD"


def read_password(section: str, file: str | None, variable: str | None, folder: Path) -> str | None:
    """Read the password of a section of the site file, or return None if it has none.

    It comes from `file` in `folder` if that is given, or else from the environment variable
    `variable`, or else from `SUNAHEAD_<SECTION>_PASSWORD`.
    """
    if file:
        return read_password_file(f"[{section}] password_file", folder / file)
    password = os.environ.get(variable or default_variable(section))
    if variable and not password:
        # The name is not repeated, since a password may have been typed in its place.
        raise InputError(f"[{section}] password_env: that variable is not set. Set it.")
    return password or None


def read_password_file(key: str, path: Path) -> str:
    """Read a password from a one-line file. Errors name `key`, the setting that gave the path."""
    try:
        lines = [line for line in read_text(path, MAX_BYTES).split("\n") if line.strip()]
    except (InputError, ValueError):
        raise InputError(
            f"{key}: no readable file of at most {MAX_BYTES:,} bytes has that name. "
            "Check the path and its permissions."
        ) from None
    if len(lines) != 1:
        raise InputError(f"{key}: {path} has {len(lines)} lines. Write only the password in it.")
    if "\ufffd" in lines[0]:
        raise InputError(f"{key}: {path} is in an unknown encoding. Save it as UTF-8.")
    return lines[0].strip()

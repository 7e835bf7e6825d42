"""Keeping stored logins out of the settings form, and away from an address that has changed."""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from sunahead.config.logins import default_variable
from sunahead.config.site_document import Table
from sunahead.core.errors import InputError

HIDDEN = "…"  # This stands for a part of an address that may hold a secret.
ADDRESS_KEYS = {"camera": "source", "mqtt": "url"}  # These are the sections that have a login.

_MAX_PASSWORD = 256  # In characters.
_URL = re.compile(
    r"(?P<scheme>[\w+-]+://)(?:(?P<user>[^/?#:]*)(?::(?P<password>[^/?#]*))?@)?"
    r"(?P<host>[\w.-]*|\[[\w:.%]+\])(?P<port>:\d+)?(?P<path>/[^?#@]*)?(?P<query>[?#][^@]*)?"
)
# Some cameras take their login in the path, and some take a long random token there.
_SECRET_IN_PATH = re.compile(r"[=&;:]|[A-Za-z0-9]{16}|[0-9a-f-]{32}")
_TOKEN = re.compile(r"[A-Za-z0-9]{20}")  # Some brokers take a long random token as the user name.


def shown_address(address: object) -> str:
    """Return an address without its login, and without anything else that could be a secret."""
    text = str(address).strip()
    if not (url := _URL.fullmatch(text)):
        if re.fullmatch(r"(/dev/[\w./:+-]+|[\w./ -]*)", text):
            return text
        scheme = re.match(r"[\w+-]+://", text)
        return f"{scheme[0] if scheme else ''}{HIDDEN}"
    path = url["path"] or ""
    if url["query"] or _SECRET_IN_PATH.search(path):
        path = f"/{HIDDEN}" if _SECRET_IN_PATH.search(path) else f"{path}?{HIDDEN}"
    return f"{url['scheme']}{url['host']}{url['port'] or ''}{path}"


def shown_username(username: object) -> str:
    """Return a user name, unless it looks like a token."""
    return HIDDEN if _TOKEN.search(text := str(username).strip()) else text


def check_token_stays(section: str, values: Mapping[str, Any], old: Mapping[str, Any]) -> None:
    """Refuse a new address for a stored user name that looks like a token."""
    username = values.get("username")
    is_stored_token = username == old.get("username") and shown_username(username) == HIDDEN
    if is_stored_token and _place(section, values) != _place(section, old):
        raise InputError("The address has changed, so type the user name again, or clear it.")


def password_origin(section: str, values: Mapping[str, Any]) -> tuple[str, object] | None:
    """Say where the password that a section would use is kept, or return None if it has none."""
    url = _url(section, values)
    if named := next((key for key in ("password_file", "password_env") if key in values), None):
        return named, values[named]
    if os.environ.get(default_variable(section)) and _has_user(section, values):
        return "password_env", default_variable(section)
    return ("address", url["password"]) if url and url["password"] else None


def apply_login(
    section: str, table: Table, old: Mapping[str, Any], typed: str, new_file: str, *, forget: bool
) -> str | None:
    """Settle the login of a table whose other keys have been changed from `old`.

    Return the new password, if there is one, for the file `new_file`. It is `typed`, or else one
    that was typed into the address. `forget` drops the stored one.
    """
    key, url = ADDRESS_KEYS[section], _url(section, table.values)
    is_new = table.values.get(key) != old.get(key)
    if is_new and section == "camera" and "://" not in table.values[key]:
        for login_key in ("username", "password_file", "password_env"):
            table.set(login_key, None)
        return None
    # A site file that works has no password in the broker's address.
    if url and url["password"] and (is_new or section == "mqtt"):
        typed = typed or unquote(url["password"])
    if typed or forget:
        if url and url["user"] is not None:
            table.set(key, _without_login(url))
            if is_new or "username" not in table.values:
                table.set("username", unquote(url["user"]) or None)
        table.set("password_env", None)
        table.set("password_file", new_file if typed else None)
    if typed:
        _check_password(typed)
        if not _has_user(section, table.values):
            raise InputError("A password needs a user name. Give both.")
        return typed
    before, after = password_origin(section, old), password_origin(section, table.values)
    has_moved = _place(section, old) != _place(section, table.values)
    if before and has_moved and not forget:
        raise InputError("The address has changed, so type the password again, or remove it.")
    if after and (has_moved or after != before):
        raise InputError(
            "The device's environment has a password, which is not sent to another address or for "
            "another login. Type a password, or clear the user name."
        )
    return None


def _check_password(password: str) -> None:
    if len(password) > _MAX_PASSWORD or not password.isprintable() or password != password.strip():
        raise InputError(
            f"A password is one line of at most {_MAX_PASSWORD} characters, with no space at "
            "either end."
        )


def _url(section: str, values: Mapping[str, Any]) -> re.Match[str] | None:
    return _URL.fullmatch(str(values.get(ADDRESS_KEYS[section], "")).strip())


def _has_user(section: str, values: Mapping[str, Any]) -> bool:
    # An @ is enough, so that an address which is too odd to take apart counts as having one.
    return "username" in values or "@" in str(values.get(ADDRESS_KEYS[section], ""))


def _without_login(url: re.Match[str]) -> str:
    return url["scheme"] + url.string[url.start("host") :]


def _place(section: str, values: Mapping[str, Any]) -> object:
    url = _url(section, values)
    return _without_login(url) if url else values.get(ADDRESS_KEYS[section])

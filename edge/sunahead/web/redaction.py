"""Taking passwords, tokens and logins out of what is handed to someone else."""

import base64
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import msgspec

from sunahead.config.logins import read_password
from sunahead.config.site import Site
from sunahead.core.errors import InputError

REMOVED = "(removed)"

# A password is sometimes typed where the name of its file or variable belongs.
_LOGIN_KEYS = ("username", "password_file", "password_env")
_SECRET_VARIABLE = re.compile(r"PASS|SECRET|TOKEN|KEY|CREDENTIAL|AUTH", re.IGNORECASE)
# A URL's scheme, login, host with port, and the rest. The login runs to the last @, since a
# password may hold any character. Many cameras take a password or a token in the path or the query.
_URL = re.compile(r"([a-z][a-z0-9+]{0,15}://)(\S*@)?([\w.:\[\]-]*)(\S*)", re.IGNORECASE)
# A shorter part of a URL or of the environment is too common a word to be hunted through a log.
_MIN_GUESSED_LENGTH = 6
_MIN_TOKEN_LENGTH = 12  # Some brokers take a token as the user's name.


class Redactor:
    """Knows a site's secrets, in each spelling under which a library might repeat them.

    `folder` is that of the site file.
    """

    def __init__(self, site: Site, folder: Path) -> None:
        guessed = [value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)]
        known, names = list(_passwords(site, folder)), [""]
        camera_source = (site.camera.source if site.camera else None) or ""
        for address in (site.mqtt.url, camera_source, *(sensor.source for sensor in site.sensors)):
            if url := _URL.fullmatch(re.sub(r"\s", "%20", address.strip())):
                name, _, password = (url[2] or "@")[:-1].partition(":")
                names.append(unquote(name))
                known += [password, unquote(password)]
                # A URL with no host is a file's path, which is no secret.
                parts = re.split(r"[/?&=;#]", url[4]) if url[3] else []
                guessed += [spelling for part in parts for spelling in (part, unquote(part))]
        names += [one.username for one in (site.mqtt, site.camera) if one and one.username]
        basic = (f"{name}:{password}" for name in names for password in known if password)
        known += [base64.b64encode(login.encode(errors="replace")).decode() for login in basic]
        known += [guess for guess in guessed if len(guess) >= _MIN_GUESSED_LENGTH]
        known += [name for name in names if len(name) >= _MIN_TOKEN_LENGTH]
        spellings = {
            spelling
            for secret in filter(None, known)
            for spelling in (secret, quote(secret, safe="", errors="replace"), repr(secret)[1:-1])
        }
        self._secrets = sorted(spellings, key=len, reverse=True)

    def text(self, text: str) -> str:
        """Remove each known secret, and all of any URL but its scheme, host and port."""
        for secret in self._secrets:
            text = text.replace(secret, "\0")
        return _URL.sub(_bare_url, text).replace("\0", REMOVED)

    def data(self, content: object) -> Any:
        """Return content as plain lists and dictionaries, with each string in it cleaned."""
        return self._cleaned(msgspec.to_builtins(content))

    def _cleaned(self, value: object) -> object:
        if isinstance(value, dict):
            return {k: REMOVED if k in _LOGIN_KEYS else self._cleaned(v) for k, v in value.items()}
        if isinstance(value, list | tuple):
            return [self._cleaned(item) for item in value]
        return self.text(value) if isinstance(value, str) else value


def _passwords(site: Site, folder: Path) -> Iterable[str]:
    """Yield the passwords that the site's sections name."""
    for name, section in (("mqtt", site.mqtt), ("camera", site.camera), ("web", site.web)):
        with suppress(InputError):
            if section:
                yield read_password(name, section.password_file, section.password_env, folder) or ""


def _bare_url(url: re.Match[str]) -> str:
    scheme, login, host, rest = url.groups()
    if login and re.search(r"[/?]", login):  # The @ may be in a query, and so the host is unknown.
        return f"{scheme}{REMOVED}"
    hidden_rest = f"/{REMOVED}" if rest.strip("/.,;)'\"") else rest
    return f"{scheme}{f'{REMOVED}@' if login else ''}{host}{hidden_rest}"

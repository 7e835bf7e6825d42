"""Deciding who may use the page."""

import base64
import hashlib
import hmac
import ipaddress
import os
import socket
import threading
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

from msgspec.structs import replace

from sunahead.config.logins import default_variable, read_password
from sunahead.config.site import Web, as_tuple
from sunahead.config.site_change import SiteChanges
from sunahead.config.site_document import SiteDocument
from sunahead.core.errors import InputError
from sunahead.web.routes import Refusal

# Together these make guessing slow, and still forgive a few typing mistakes. The failures are
# counted for each client address, and the count starts again every minute.
MIN_PASSWORD_LENGTH = 8
MAX_FAILURES = 10
# A POST must have this header. A page of another website cannot send it, so it cannot forge one.
ACTION_HEADER = "X-Sunahead"
OPENING_VARIABLE = "SUNAHEAD_PAGE_PASSWORD_FILE"

# What mDNS and common routers put after a device's name. No website can have such a name.
_LOCAL_DOMAINS = ("", "local", "lan", "home", "home.arpa", "internal", "localdomain")
_RESOLV_CONF = Path("/etc/resolv.conf")
_NAME_IT = "If you reach the device by another name, add that to [web] names in the site file."


def is_loopback(host: str) -> bool:
    """Return whether only this computer can reach the address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def opened_by_password_file(settings: Web, config: Path) -> Web:
    """Open the page to the network, if the file that the environment names for that is there.

    The image uses this, so that a password on the card is enough. A stated `host` always stays, and
    so does a password that the page has already.
    """
    path = os.environ.get(OPENING_VARIABLE)
    if not (path and os.path.exists(path)):  # noqa: PTH110  (it never raises)
        return settings
    if "host" not in SiteDocument(SiteChanges(config).content()).values("web"):
        settings = replace(settings, host="0.0.0.0")
    own = settings.password_file or settings.password_env or os.environ.get(default_variable("web"))
    if own or is_loopback(settings.host):
        return settings
    return replace(settings, password_file=str(Path(path).absolute()))


def page_password(settings: Web, folder: Path) -> str | None:
    """Read and check the page's password. It is required on any address but loopback."""
    if not settings.enabled:
        return None
    password = read_password("web", settings.password_file, settings.password_env, folder)
    if password is None and not is_loopback(settings.host):
        raise InputError(
            f"[web] host {settings.host!r} lets other computers in, so the page needs a password. "
            "Put one in a file beside the site file, and name that as password_file."
        )
    if password is not None and len(password) < MIN_PASSWORD_LENGTH:
        raise InputError(f"[web] the password is too short. Use {MIN_PASSWORD_LENGTH} characters.")
    return password


class AccessControl:
    """Checks where a request comes from, and its password by HTTP Basic with any user name."""

    def __init__(self, settings: Web, password: str | None) -> None:
        self._digest = None if password is None else hashlib.sha256(password.encode()).digest()
        self._host = settings.host.lower()
        self._names = {_hostname(name) for name in as_tuple(settings.names)} - {""}
        self._failures: Counter[str] = Counter()
        self._window_start, self._lock = time.monotonic(), threading.Lock()

    def check(self, client: str, method: str, path: str, headers: Mapping[str, str]) -> None:
        """Raise `Refusal` unless the request is allowed. The headers' names are in lower case."""
        # With the password, a scraper or a reverse proxy may read under a name of its own.
        proxied = "x-forwarded-for" in headers or "forwarded" in headers
        only_reads = self._digest and method == "GET" and (path == "/metrics" or proxied)
        if not (only_reads or self._is_own(_hostname(headers.get("host", "localhost")))):
            # This stops DNS rebinding, in which another website points its name at the device.
            raise Refusal(HTTPStatus.FORBIDDEN, f"This is not the device's name. {_NAME_IT}")
        if self._is_from_another_site(headers):
            raise Refusal(HTTPStatus.FORBIDDEN, f"Another website made this request. {_NAME_IT}")
        if self._digest:
            self._check_password(client, headers.get("authorization"), self._digest)
        elif not is_loopback(client):
            raise Refusal(HTTPStatus.FORBIDDEN, "The page has no password, so it is not open.")
        if method != "GET" and ACTION_HEADER.lower() not in headers:
            raise Refusal(HTTPStatus.FORBIDDEN, f"The header {ACTION_HEADER} is missing.")

    def _is_own(self, name: str) -> bool:
        """Return whether a name in a Host header stands for this device."""
        if is_loopback(name) or name in self._names:
            return True
        if self._digest is None:
            return False
        with suppress(ValueError):
            # A browser sends a number only if it really connected to it, perhaps through a router.
            return bool(ipaddress.ip_address(name))
        own = socket.gethostname().lower()
        label, _, domain = name.partition(".")
        return name in (own, self._host) or (
            label == own.partition(".")[0] and domain in (*_LOCAL_DOMAINS, *_search_domains())
        )

    def _is_from_another_site(self, headers: Mapping[str, str]) -> bool:
        """Return whether a browser says that a page of another origin made the request."""
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        if site in ("cross-site", "same-site"):  # A link may lead here, but nothing else may.
            return origin is not None or headers.get("sec-fetch-mode") != "navigate"
        if origin is None or site == "same-origin":  # A proxy may have rewritten the Host header.
            return False
        address, host = origin.lower().partition("://")[2], headers.get("host", "").lower()
        # A proxy that passes the name on may drop its port, and one that rewrites it drops both.
        renamed = _hostname(address) in self._names and (
            _hostname(address) == host or is_loopback(_hostname(host))
        )
        return not address or not (address == host or renamed)

    def _check_password(self, client: str, authorization: str | None, digest: bytes) -> None:
        with self._lock:
            if time.monotonic() - self._window_start > 60:
                self._failures, self._window_start = Counter(), time.monotonic()
            if self._failures[client] >= MAX_FAILURES:
                reason = "There were too many wrong passwords. Wait a minute."
                raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, reason)
            offered = hashlib.sha256(_offered_password(authorization)).digest()
            if not hmac.compare_digest(offered, digest):
                self._failures[client] += authorization is not None
                raise Refusal(HTTPStatus.UNAUTHORIZED)


def _hostname(host: str) -> str:
    """Return the name in a Host header or a URL, or an empty string if it is malformed."""
    try:
        return (urlsplit(host if "://" in host else f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _search_domains() -> list[str]:
    """Return the domains that the network gave this computer, from resolv.conf(5)."""
    try:
        lines = [line.split() for line in _RESOLV_CONF.read_text().lower().splitlines()]
    except (OSError, ValueError):
        return []
    return [name for words in lines if words[:1] in (["search"], ["domain"]) for name in words[1:]]


def _offered_password(authorization: str | None) -> bytes:
    """Return the password in an Authorization header, or no bytes if it holds none."""
    scheme, _, token = (authorization or "").partition(" ")
    try:
        return base64.b64decode(token).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""

"""Parsing an MQTT broker's URL, and loading the login and certificates that it needs."""

import ssl
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from sunahead.config.logins import Login, read_password
from sunahead.config.site import Mqtt
from sunahead.core.errors import InputError
from sunahead.core.tls import client_context

_URL_HINT = "Write it as mqtt://HOST or mqtt://HOST:PORT, or with mqtts:// for TLS."
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """Where an MQTT broker listens, and how to speak to it."""

    host: str
    port: int
    secure: bool = False
    login: Login | None = None
    tls: ssl.SSLContext | None = None
    version5: bool = False

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.secure else 'mqtt'}://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    """Parse a broker's URL. Errors never repeat the URL, which may hold a password."""
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"the broker's host or port is not valid. {_URL_HINT}") from None
    if parts.scheme not in _DEFAULT_PORTS:
        raise InputError(f"the broker's URL must begin with mqtt:// or mqtts://. {_URL_HINT}")
    if parts.password is not None:
        raise InputError(
            "a password does not belong in the URL. Put it in a file that [mqtt] password_file "
            "names, or in the variable SUNAHEAD_MQTT_PASSWORD."
        )
    if not host or " " in host or port == 0 or parts.path.strip("/") or parts.query:
        raise InputError(f"the broker's URL needs a host, and nothing after the port. {_URL_HINT}")
    login = Login(unquote(parts.username)) if parts.username else None
    return Broker(host, port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts", login)


def check_mqtt(settings: Mqtt) -> None:
    """Refuse `[mqtt]` keys that contradict one another, without reading any other file."""
    try:
        broker = parse_broker(settings.url)
    except InputError as error:
        raise InputError(f"[mqtt] url: {error}") from None
    if (settings.ca_file or settings.cert_file or settings.key_file) and not broker.secure:
        raise InputError("[mqtt] names certificates, and its url has no TLS. Write mqtts://.")
    if settings.key_file and not settings.cert_file:
        raise InputError("[mqtt] key_file needs cert_file. Add it.")
    if (settings.password_file or settings.password_env) and not (
        settings.username or broker.login
    ):
        raise InputError("[mqtt] has a password and no username. Add username.")
    prefix = settings.discovery_prefix
    if not prefix.isprintable() or {"+", "#"} & set(prefix):
        raise InputError("[mqtt] discovery_prefix is a topic. Remove +, # and control characters.")


def load_broker(settings: Mqtt, folder: Path) -> Broker:
    """Return the broker with its password and certificates loaded, without connecting to it.

    The paths in `settings` are relative to `folder`.
    """
    broker = parse_broker(settings.url)
    if username := settings.username or (broker.login and broker.login.username):
        password = read_password("mqtt", settings.password_file, settings.password_env, folder)
        broker = replace(broker, login=Login(username, password))
    tls = _tls_context(settings, folder) if broker.secure else None
    return replace(broker, tls=tls, version5=settings.version == "5")


def broker_from_option(url: str, own: Mqtt, folder: Path) -> Broker:
    """Return the broker that `--mqtt` names.

    It gets the login and certificates in `own`, the site file's settings, only if it is the same
    broker and its URL names no user.
    """
    try:
        same = str(parse_broker(url)) == str(parse_broker(own.url))
        return load_broker(own if same and not parse_broker(url).login else Mqtt(url), folder)
    except InputError as error:
        raise InputError(f"--mqtt: {error}") from None


def _tls_context(settings: Mqtt, folder: Path) -> ssl.SSLContext:
    """Load the site's CA file and client certificate, where it has them, into a TLS context."""
    key = "ca_file"
    try:
        context = client_context(settings.ca_file and folder / settings.ca_file)
        if settings.cert_file:
            key = "cert_file or key_file"
            key_path = settings.key_file and folder / settings.key_file
            context.load_cert_chain(folder / settings.cert_file, key_path, password=lambda: b"")
    except (OSError, ValueError) as error:
        cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or "not PEM"
        raise InputError(
            f"[mqtt] {key} cannot be used ({cause}). Give PEM files, relative to the site file, "
            "and a key that has no passphrase."
        ) from None
    return context

"""The user's certificate, with which the page is served over HTTPS."""

import ssl
from contextlib import suppress
from pathlib import Path

from sunahead.config.site import Web
from sunahead.core.errors import InputError


class Certificate:
    """A certificate and its key, which are read again when they are renewed."""

    def __init__(self, cert_file: Path, key_file: Path) -> None:
        self._files = cert_file, key_file
        self._loaded_at, self._context = self._modified_at(), self._load()

    def context(self) -> ssl.SSLContext:
        """Return the TLS context. While a renewal is only half written, this is the old one."""
        with suppress(OSError, ValueError):
            if (modified_at := self._modified_at()) != self._loaded_at:
                self._loaded_at, self._context = modified_at, self._load()
        return self._context

    def _modified_at(self) -> list[int]:
        return [path.stat().st_mtime_ns for path in self._files]

    def _load(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*self._files, password=lambda: b"")  # This never prompts.
        return context


def page_certificate(settings: Web, folder: Path) -> Certificate | None:
    """Load the certificate that `[web]` names, if it names one."""
    if settings.key_file and not settings.cert_file:
        raise InputError("[web] key_file needs cert_file. Add it.")
    if not (settings.enabled and settings.cert_file):
        return None
    try:
        key_file = settings.key_file or settings.cert_file
        return Certificate(folder / settings.cert_file, folder / key_file)
    except (OSError, ValueError) as error:
        cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or "not PEM"
        raise InputError(
            f"[web] cert_file or key_file cannot be used ({cause}). Give PEM files, relative to "
            "the site file, and a key that has no passphrase."
        ) from None

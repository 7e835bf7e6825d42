"""The TLS context of every connection that sunahead makes, to a broker or to a camera."""

import ssl
from pathlib import Path

from sunahead.core.files import MIB, decode_text

_MAX_CA_BYTES = 4 * MIB  # A system's whole list of authorities takes about a twentieth of this.


def client_context(ca_file: Path | str | None) -> ssl.SSLContext:
    """Return a context that checks the server's certificate and name.

    It trusts only the authorities in `ca_file`, or the system's if that is None. The file is PEM in
    any Unicode encoding, or DER. One that cannot be used raises `OSError` or `ValueError`.

    A named authority is judged alike on every Python. Since 3.13 the default is to refuse one that
    lacks the key usage extension, as those made by mosquitto-tls(7) do, and to accept one that is
    not a root.
    """
    if not ca_file:
        return ssl.create_default_context()
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        if not (certificates := _certificates(Path(ca_file))):
            raise  # With no certificates at all, the system's would be trusted.
        context = ssl.create_default_context(cadata=certificates)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def _certificates(path: Path) -> str | bytes:
    """Read a file as `cadata` wants it: ASCII text for PEM, and bytes for DER."""
    with path.open("rb") as file:
        data = file.read(_MAX_CA_BYTES)
    text = decode_text(data)
    return text.encode("ascii", "ignore").decode() if "-----BEGIN" in text else data

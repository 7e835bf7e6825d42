"""Logging in to an HTTP camera: Digest (RFC 7616) if it offers that, or else Basic (RFC 7617).

urllib's own handlers read only the first of several challenges, lack SHA-256, and ask for a new
challenge with every request.
"""

import hashlib
import os
import re
from base64 import b64encode

from sunahead.cameras.job import CameraError

_DIGESTS = {"MD5": "md5", "SHA": "sha1", "SHA-256": "sha256"}
# A challenge is a scheme and its parameters, whose values may be quoted. A header may hold several.
_TOKEN = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?')


class HttpLogin:
    """Sends nothing until the camera asks, and then answers its last challenge in advance."""

    def __init__(self, username: str | None, password: str) -> None:
        self._username, self._password = username or "", password
        self._asked, self._uses = False, 0
        self._digest: dict[str, str] | None = None

    def challenged(self, headers: list[str]) -> None:
        """Take in the WWW-Authenticate headers of an answer."""
        digests = [fields for scheme, fields in _challenges(headers) if scheme == "digest"]
        known = [one for one in digests if one.get("algorithm", "MD5").upper() in _DIGESTS]
        if digests and not known:
            raise CameraError("the camera's digest is unknown. Set it to MD5 or SHA-256.")
        self._asked, self._uses, self._digest = True, 0, known[0] if known else None

    def headers(self, target: str) -> dict[str, bytes]:
        """Return the headers for a GET of this path and query."""
        if not self._asked:
            return {}
        if self._digest is None:
            login = f"{self._username}:{self._password}"
            return {"Authorization": b"Basic " + b64encode(login.encode())}
        return {"Authorization": self._digest_answer(self._digest, target).encode("latin-1")}

    def _digest_answer(self, challenge: dict[str, str], target: str) -> str:
        """Compute the answer. As in all headers, each character of the text stands for one byte."""
        algorithm = challenge.get("algorithm", "MD5")
        name, password = (x.encode().decode("latin-1") for x in (self._username, self._password))

        def digest(*parts: str) -> str:
            text = ":".join(parts).encode("latin-1")
            return hashlib.new(_DIGESTS[algorithm.upper()], text).hexdigest()

        self._uses += 1
        realm, nonce = challenge.get("realm", ""), challenge.get("nonce", "")
        quoted = {"username": name, "realm": realm, "nonce": nonce, "uri": target}
        plain, nonces = {"algorithm": algorithm}, [nonce]
        if "auth" in challenge.get("qop", "").replace(" ", "").split(","):
            plain |= {"qop": "auth", "nc": f"{self._uses:08x}"}
            quoted["cnonce"] = os.urandom(8).hex()
            nonces += [plain["nc"], quoted["cnonce"], "auth"]
        quoted["response"] = digest(digest(name, realm, password), *nonces, digest("GET", target))
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        escaped = {key: re.sub(r'(["\\])', r"\\\1", value) for key, value in quoted.items()}
        fields = {key: f'"{value}"' for key, value in escaped.items()} | plain
        return "Digest " + ", ".join(f"{key}={value}" for key, value in fields.items())


def _challenges(headers: list[str]) -> list[tuple[str, dict[str, str]]]:
    """Return each challenge's scheme and parameters, with their names in lower case."""
    challenges: list[tuple[str, dict[str, str]]] = []
    for token in _TOKEN.finditer(", ".join(headers)):
        name, quoted, plain = token.groups()
        if quoted is None and plain is None:
            challenges.append((name.lower(), {}))
        elif challenges:
            challenges[-1][1][name.lower()] = plain or re.sub(r"\\(.)", r"\1", quoted or "")
    return challenges

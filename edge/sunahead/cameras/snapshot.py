"""A camera that answers an HTTP request with an image, or with an MJPEG stream."""

import time
from collections.abc import Callable
from contextlib import suppress
from string import punctuation
from urllib.parse import SplitResult, quote, urljoin, urlsplit

from sunahead.cameras.job import CameraError, Deliver, Job, Shot, WaitForRequest, too_large
from sunahead.core.deferred_import import deferring
from sunahead.core.frame_limits import MAX_BYTES

# OpenSSL takes a seventh of this process's memory, and only HTTPS and digest logins need it.
with deferring("ssl", "hashlib"):
    import ssl
    from http.client import (
        HTTPConnection,
        HTTPException,
        HTTPResponse,
        HTTPSConnection,
        parse_headers,
    )

    from sunahead.cameras.http_login import HttpLogin

# The seconds to wait for the camera. It is generous, since the daemon has its own deadline.
_TIMEOUT = 30.0
# A kept connection may have been dropped on the way without a word. It is given up if the answer
# takes twice as long as the last one, and this many seconds more.
_KEPT_MARGIN = 1.0
_CHUNK_BYTES = 64 * 1024
_REDIRECTS, _MAX_REDIRECTS = (301, 302, 303, 307, 308), 10


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Deliver the image at the job's URL for each request, or an MJPEG stream's first frame."""
    client = _Client(job)
    try:
        while wait():
            deliver(Shot(client.image()))
    except ssl.SSLCertVerificationError as error:
        raise CameraError(
            f"the camera's certificate is refused ({error.verify_message}). Set ca_file."
        ) from None
    except (OSError, HTTPException) as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
        raise CameraError(f"no answer ({reason}). Check the address and the network.") from None


class _Client:
    """Asks one camera for images, on a connection that is kept for as long as the camera lets it.

    It uses no proxy. It follows a redirect only on the same host, and never from HTTPS to HTTP.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._login = job, HttpLogin(job.username, job.password or "")
        self._connections: dict[tuple[str, str], HTTPConnection] = {}
        self._patience = _TIMEOUT

    def image(self) -> bytes:
        """Return the camera's present image."""
        url = urlsplit(self._job.address)
        for _ in range(_MAX_REDIRECTS):
            response = self._authorized_get(url)
            if response.status not in _REDIRECTS:
                break
            self._drop(url, response)
            new = urlsplit(urljoin(url.geturl(), response.headers.get("Location", "")))
            if new.hostname != url.hostname or new.scheme not in (url.scheme, "https"):
                raise CameraError(
                    "the camera redirects to another address. Give that one as source."
                )
            url = new._replace(netloc=new.netloc.rpartition("@")[2])
        if not 200 <= (status := response.status) < 300:
            remedy = "the username and password" if status in (401, 403) else "the URL's path"
            raise CameraError(f"the camera answers HTTP {status}. Check {remedy}.")
        if response.headers.get_content_maintype() != "multipart":
            with response:
                return _body(response)
        image = _first_part(response)
        self._drop(url, response)
        return image

    def _authorized_get(self, url: SplitResult) -> HTTPResponse:
        """Send a request, and send it again if the camera answers with a challenge."""
        response = self._get(url)
        if response.status == 401 and self._job.username is not None:
            self._login.challenged(response.headers.get_all("WWW-Authenticate", []))
            self._drop(url, response)
            response = self._get(url)
        return response

    def _get(self, url: SplitResult) -> HTTPResponse:
        """Send a request on the kept connection, or on a new one if that is gone."""
        connection = self._connection(url)
        target = quote(f"{url.path or '/'}{'?' if url.query else ''}{url.query}", safe=punctuation)
        if connection.sock:
            try:
                return self._exchange(connection, target, self._patience)
            except (OSError, HTTPException):
                connection.close()
        connection.connect()
        return self._exchange(connection, target, _TIMEOUT)

    def _exchange(self, connection: HTTPConnection, target: str, timeout: float) -> HTTPResponse:
        """Send a request, and wait at most `timeout` seconds for the head of its answer."""
        started, line = time.monotonic(), connection.sock
        line.settimeout(timeout)
        headers = {"Cache-Control": b"no-cache", "User-Agent": b"sunahead"}
        connection.request("GET", target, headers=headers | self._login.headers(target))
        response = connection.getresponse()
        self._patience = min(2 * (time.monotonic() - started) + _KEPT_MARGIN, _TIMEOUT)
        with suppress(OSError):  # An answer with no body may have closed it.
            line.settimeout(_TIMEOUT)
        return response

    def _connection(self, url: SplitResult) -> HTTPConnection:
        """Return the connection for a URL. Certificates are loaded only for one with HTTPS."""
        if (key := (url.scheme, url.netloc)) not in self._connections:
            if url.scheme == "https":
                from sunahead.core.tls import client_context

                context = client_context(self._job.ca_file)
                self._connections[key] = HTTPSConnection(
                    url.netloc, timeout=_TIMEOUT, context=context
                )
            else:
                self._connections[key] = HTTPConnection(url.netloc, timeout=_TIMEOUT)
        return self._connections[key]

    def _drop(self, url: SplitResult, response: HTTPResponse) -> None:
        """Leave the rest of an answer. Its connection is kept only if that rest is short."""
        if response.length is not None and response.length <= _CHUNK_BYTES:
            response.read()
        else:
            response.close()
            self._connection(url).close()


def _body(response: HTTPResponse) -> bytes:
    if (response.length or 0) > MAX_BYTES:
        raise too_large()
    if response.length:
        return response.read(response.length)
    return _read_bounded(response, lambda _: None)


def _first_part(response: HTTPResponse) -> bytes:
    """Return the first image of a multipart stream, by its stated length or the next boundary."""
    boundary = response.readline(1024).strip() or response.readline(1024).strip()
    content_length = parse_headers(response).get("Content-Length", "")
    if content_length.strip().isdecimal():
        if int(content_length) > MAX_BYTES:
            raise too_large()
        return response.read(int(content_length))

    def find_end(data: bytearray) -> int | None:
        found = data.find(b"\n" + boundary, max(0, len(data) - 2 * _CHUNK_BYTES))
        return None if found < 0 else found

    return _read_bounded(response, find_end)


def _read_bounded(response: HTTPResponse, find_end: Callable[[bytearray], int | None]) -> bytes:
    """Read up to the offset that `find_end` returns, or to the end, but refuse over `MAX_BYTES`."""
    data = bytearray()
    while (length := find_end(data)) is None and (chunk := response.read1(_CHUNK_BYTES)):
        data += chunk
        if len(data) > MAX_BYTES:
            raise too_large()
    return bytes(data[:length])

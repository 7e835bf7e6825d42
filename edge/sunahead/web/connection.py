"""Speaking HTTP with one client, within limits of size and time."""

import re
import socket
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Self
from urllib.parse import parse_qsl, quote

import h11

from sunahead.core.errors import InputError
from sunahead.core.files import KIB
from sunahead.web.access import AccessControl
from sunahead.web.certificate import Certificate
from sunahead.web.routes import Refusal, Reply, Request, Route, Routes

MAX_HEAD_BYTES = 8 * KIB  # This has room for a browser's headers.
HEAD_SECONDS = 10.0  # The time for all of a request's headers, and for a TLS handshake.

_CHUNK_BYTES = 64 * KIB
# A client that sends nothing of its body, or does not take a chunk, for this long is dropped.
_STALL_SECONDS = 30.0
# Closing a socket with unread data resets it, which can destroy the refusal on its way to the
# client. So the rest of a refused request is read and dropped, for this long at most.
_LINGER_SECONDS = 2.0
_TLS_HANDSHAKE = b"\x16"  # The first byte that a TLS client sends.
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' blob: data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class HttpConnection:
    """Reads one client's requests and answers them. A client that has gone raises `OSError`.

    `on_fault` is given the path and the exception of a route that fails.
    """

    def __init__(
        self,
        client: socket.socket,
        address: str,
        certificate: Certificate | None,
        on_fault: Callable[[str, Exception], None],
    ) -> None:
        self._on_fault = on_fault
        self._socket, self._address, self._certificate = client, address, certificate
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD_BYTES - 1)
        self._request: h11.Request | None = None
        self._needs_tls = False

    def __enter__(self) -> Self:
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(HEAD_SECONDS)
        self._needs_tls = bool(
            self._certificate and self._socket.recv(1, socket.MSG_PEEK) != _TLS_HANDSHAKE
        )
        # TLS takes over the socket that it wraps, and the server must still be able to hang up.
        self._socket = self._socket.dup()
        if self._certificate and not self._needs_tls:
            self._socket = self._certificate.context().wrap_socket(self._socket, server_side=True)
        return self

    def __exit__(self, *_: object) -> None:
        with self._socket, suppress(OSError):
            if self._http.their_state in (h11.SEND_BODY, h11.ERROR):
                self._socket.shutdown(socket.SHUT_WR)
                deadline = time.monotonic() + _LINGER_SECONDS
                while self._receive(_CHUNK_BYTES, deadline):
                    time.sleep(0.001)  # This bounds the CPU time that a fast sender can take.

    def await_request(self) -> bool:
        """Wait for the next request's headers, and return False if there will be none."""
        if self._request:
            if (self._http.our_state, self._http.their_state) != (h11.DONE, h11.DONE):
                return False
            self._http.start_next_cycle()
        self._request, deadline = None, time.monotonic() + HEAD_SECONDS
        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                room = MAX_HEAD_BYTES - len(self._http.trailing_data[0])
                self._http.receive_data(self._receive(room, deadline))
        except h11.RemoteProtocolError as error:
            self._send(Reply.plain(HTTPStatus(error.error_status_hint)))
            return False
        self._request = event if isinstance(event, h11.Request) else None
        return self._request is not None

    def answer(self, access: AccessControl, routes: Routes, on_allowed: Callable[[], None]) -> None:
        """Check the request and send its reply. `on_allowed` is called once it has passed."""
        assert self._request
        method = self._request.method.decode()
        path, _, query = self._request.target.decode().partition("?")
        headers = {name.decode(): value.decode("latin-1") for name, value in self._request.headers}
        chunked = "transfer-encoding" in headers
        length = None if chunked else int(headers.get("content-length", 0))
        if length == 0:
            self._http.next_event()  # This takes the end of the request.
        try:
            if self._needs_tls:
                raise Refusal(HTTPStatus.BAD_REQUEST, "Write https:// before this page's address.")
            method = "GET" if method == "HEAD" else method
            access.check(self._address, method, path, headers)
            on_allowed()
            reply = self._call(routes.get((method, path)), query, length)
        except Refusal as refusal:
            reply = Reply.plain(refusal.status, str(refusal))
        except InputError as error:
            reply = Reply.plain(HTTPStatus.BAD_REQUEST, str(error))
        except Exception as error:
            self._on_fault(path, error)
            reply = Reply.plain(HTTPStatus.INTERNAL_SERVER_ERROR)
        try:
            self._send(reply)
        except OSError:
            raise
        except Exception as error:  # The reply stays unfinished, which tells the client.
            self._on_fault(path, error)
        finally:
            if isinstance(reply.body, Generator):
                reply.body.close()

    def _call(
        self, route: Route | Callable[[], Reply] | None, query: str, length: int | None
    ) -> Reply:
        if route is None:
            raise Refusal(HTTPStatus.NOT_FOUND)
        _check_size(length or 0, route.max_body if isinstance(route, Route) else 0)
        if not isinstance(route, Route):
            return route()
        return route.handler(Request(dict(parse_qsl(query)), length, partial(self._body, route)))

    def _body(self, route: Route) -> Iterator[bytes]:
        """Yield the request's body as it arrives."""
        size, deadline = 0, time.monotonic() + route.seconds
        try:
            if self._http.they_are_waiting_for_100_continue:
                self._write(h11.InformationalResponse(status_code=100, headers=[]))
            while self._http.their_state is h11.SEND_BODY:
                if (event := self._http.next_event()) is h11.NEED_DATA:
                    self._http.receive_data(self._receive(_CHUNK_BYTES, deadline))
                elif isinstance(event, h11.Data):
                    _check_size(size := size + len(event.data), route.max_body)
                    yield bytes(event.data)
        except TimeoutError:
            raise Refusal(HTTPStatus.REQUEST_TIMEOUT, "The upload was too slow.") from None
        except (OSError, h11.RemoteProtocolError):
            raise Refusal(HTTPStatus.BAD_REQUEST, "The upload was cut short.") from None

    def _receive(self, limit: int, deadline: float) -> bytes:
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        self._socket.settimeout(min(left, _STALL_SECONDS))
        return self._socket.recv(limit)

    def _send(self, reply: Reply) -> None:
        headers = {**_HEADERS, "Content-Type": reply.content_type}
        if isinstance(reply.body, bytes):
            headers["Content-Length"] = str(len(reply.body))
        if reply.filename:
            headers["Content-Disposition"] = _attachment(reply.filename)
        if reply.status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="sunahead", charset="UTF-8"'
        if self._http.their_state is not h11.DONE:
            headers["Connection"] = "close"
        status, lines = reply.status, list(headers.items())
        self._write(h11.Response(status_code=status, reason=status.phrase, headers=lines))
        if not (self._request and self._request.method == b"HEAD"):
            for piece in [reply.body] if isinstance(reply.body, bytes) else reply.body:
                for start in range(0, len(piece), _CHUNK_BYTES):
                    self._write(h11.Data(piece[start : start + _CHUNK_BYTES]))
        self._write(h11.EndOfMessage())

    def _write(self, event: h11.Event) -> None:
        self._socket.settimeout(_STALL_SECONDS)
        if data := self._http.send(event):
            self._socket.sendall(data)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        reason = f"The upload is too large. The limit is {limit:,} bytes."
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, reason)


def _attachment(filename: str) -> str:
    """Write a Content-Disposition header as RFC 6266 does, with an ASCII name for old clients."""
    plain = re.sub(r"[^\w.-]", "_", filename, flags=re.ASCII)
    exact = quote(filename, safe="", errors="replace")
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}"

"""A small HTTP server that limits the memory and CPU time that its clients can use.

h11 speaks the protocol, in `sunahead.web.connection`. The ready-made servers do not fit a small
device: cheroot takes several times the memory, waitress has no TLS and stores a whole upload before
its password is checked, and both wake on a timer while nobody is connected.
"""

import logging
import math
import socket
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Self

from sunahead.config.site import Web
from sunahead.web.access import AccessControl
from sunahead.web.certificate import Certificate
from sunahead.web.routes import Routes

log = logging.getLogger(__name__)

# Each client has a thread, so this bounds the memory. A further client replaces the one that has
# waited longest without being served, and is turned away if all are being served.
MAX_CLIENTS = 16
# Connections and requests past this rate wait, so that they cannot starve the cycle.
MAX_REQUESTS_PER_SECOND = 50

_FAULT_SECONDS = 150.0  # A failed route is reported for this long, which is two health messages.
_CLOSING_SECONDS = 2.0  # Replies that are under way get this long to finish.


class WebServer:
    """Serves the routes on background threads, over TLS if it has a certificate.

    A failure to listen never stops the daemon. `trouble` then gives the reason, and `listen` may be
    called again.
    """

    def __init__(
        self,
        settings: Web,
        password: str | None,
        routes: Routes,
        certificate: Certificate | None = None,
    ) -> None:
        self._settings, self._routes, self._certificate = settings, routes, certificate
        self._access = AccessControl(settings, password)
        self._listener: socket.socket | None = None
        self._clients: dict[socket.socket, bool] = {}  # Whether each is being served, oldest first.
        self._lock, self._closing = threading.Condition(), threading.Event()
        self._next_turn = 0.0
        self._listen_trouble: str | None = None
        self._last_fault = -math.inf, ""

    @property
    def trouble(self) -> str | None:
        """Why the server is not listening, or else which route has lately raised an exception."""
        at, fault = self._last_fault
        return self._listen_trouble or (fault if time.monotonic() - at < _FAULT_SECONDS else None)

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._listener:
            _hang_up(self._listener)
            self._listener.close()
        with self._lock:
            self._lock.wait_for(lambda: not any(self._clients.values()), _CLOSING_SECONDS)
            for client in self._clients:
                _hang_up(client)

    def listen(self) -> None:
        """Start serving, unless the server is already listening."""
        if self._listener:
            return
        host, port = self._settings.host, self._settings.port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, ValueError, TypeError) as error:
            if self._listen_trouble is None:
                log.warning("No status page on %r port %d (%s). Check [web].", host, port, error)
            self._listen_trouble = f"cannot listen on port {port}"
            return
        self._listen_trouble, name = None, f"[{host}]" if ":" in host else host
        threading.Thread(target=self._accept, args=[self._listener], daemon=True).start()
        scheme, port = "https" if self._certificate else "http", self._listener.getsockname()[1]
        log.info("The status page is at %s://%s:%d/", scheme, name, port)

    def _accept(self, listener: socket.socket) -> None:
        while not self._closing.wait(1 / MAX_REQUESTS_PER_SECOND):
            with suppress(OSError):
                client, address = listener.accept()
                with suppress(RuntimeError):  # No thread could be started.
                    if self._admit(client):
                        args = [client, address[0]]
                        threading.Thread(target=self._serve, args=args, daemon=True).start()
                        continue
                self._dismiss(client)

    def _admit(self, client: socket.socket) -> bool:
        """Make room for a new client, and return whether there is any."""
        with self._lock:
            if len(self._clients) >= MAX_CLIENTS:
                waiting = next((c for c, busy in self._clients.items() if not busy), None)
                if waiting is None:
                    return False
                _hang_up(waiting)
                del self._clients[waiting]
            self._clients[client] = False
            return True

    def _dismiss(self, client: socket.socket) -> None:
        with self._lock:
            self._clients.pop(client, None)
            client.close()
            self._lock.notify_all()

    def _serve(self, client: socket.socket, address: str) -> None:
        try:
            # This is imported late, so that a page that nobody opens costs no memory.
            from sunahead.web.connection import HttpConnection

            connection = HttpConnection(client, address, self._certificate, self._note_fault)
            with suppress(OSError), connection as http:
                while not self._closing.is_set() and http.await_request():
                    self._wait_for_turn()
                    http.answer(self._access, self._routes, partial(self._mark, client, busy=True))
                    self._mark(client, busy=False)
        finally:
            self._dismiss(client)

    def _note_fault(self, path: str, error: Exception) -> None:
        log.error("The page failed at %s.", path, exc_info=error)
        self._last_fault = time.monotonic(), f"{path} failed with {type(error).__name__}"

    def _mark(self, client: socket.socket, *, busy: bool) -> None:
        """Note whether a client is being served, and count it as the newest."""
        with self._lock:
            if self._clients.pop(client, None) is not None:
                self._clients[client] = busy
            self._lock.notify_all()

    def _wait_for_turn(self) -> None:
        with self._lock:
            now = time.monotonic()
            turn = max(now, self._next_turn)
            self._next_turn = turn + 1 / MAX_REQUESTS_PER_SECOND
        self._closing.wait(turn - now)


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)

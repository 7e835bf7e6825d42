"""An HTTP camera on loopback that can hang and be unplugged."""

import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Self

from benchmarks.rig.broker import free_port


class SnapshotCamera:
    """Serves `image` on kept connections, or never answers while that is None.

    `connections` counts those that were opened, `asked` the requests, and `served` the images.
    """

    def __init__(self) -> None:
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}/snapshot.jpg"
        self.image: bytes | None = None
        self.connections = self.asked = self.served = 0
        self._server: ThreadingHTTPServer | None = None
        self._clients: set[socket.socket] = set()

    def __enter__(self) -> Self:
        self.plug_in()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug_in(self) -> None:
        """Listen, if it does not already."""
        camera = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def handle(self) -> None:
                camera.connections += 1
                camera._clients.add(self.connection)
                with suppress(OSError):
                    super().handle()
                camera._clients.discard(self.connection)

            def do_GET(self) -> None:
                image = camera.image
                camera.asked += 1
                if image is None:
                    self.rfile.read(1)  # until the client is gone
                    return
                camera.served += 1
                self.send_response(200)
                self.send_header("Content-Length", str(len(image)))
                self.end_headers()
                self.wfile.write(image)

            def log_message(self, *_: object) -> None:
                pass

        if self._server is None:
            self._server = ThreadingHTTPServer(("127.0.0.1", self._port), Handler)
            threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

    def unplug(self) -> None:
        """Refuse connections, and end those that are open."""
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None
        self.hang_up()

    def hang_up(self) -> None:
        """End the open connections, as a camera does with idle ones."""
        for client in self._clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

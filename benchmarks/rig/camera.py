"""An HTTP camera on loopback that can hang and be unplugged."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Self

from benchmarks.rig.broker import free_port


class SnapshotCamera:
    """Serves `image`, or never answers while that is None. `served` counts the images."""

    def __init__(self) -> None:
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}/snapshot.jpg"
        self.image: bytes | None = None
        self.served = 0
        self._server: ThreadingHTTPServer | None = None

    def __enter__(self) -> Self:
        self.plug_in()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug_in(self) -> None:
        """Listen, if it does not already."""
        camera = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                with suppress(OSError):
                    if (image := camera.image) is None:
                        self.rfile.read(1)  # until the client is gone
                        return
                    camera.served += 1
                    self.send_response(200)
                    self.end_headers()
                    self.wfile.write(image)

            def log_message(self, *_: object) -> None:
                pass

        if self._server is None:
            self._server = ThreadingHTTPServer(("127.0.0.1", self._port), Handler)
            threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()

    def unplug(self) -> None:
        """Refuse connections."""
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None

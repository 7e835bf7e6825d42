"""A Modbus TCP server on one thread. Only the clients that the site file lists may write.

pymodbus's server would add asyncio to the daemon's memory, and has no limit on its connections,
which a controller that loses power leaves open for ever.
"""

import math
import selectors
import socket
import struct
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from ipaddress import ip_address
from typing import Self

from sunahead.config.site import Modbus
from sunahead.config.writers import writer_networks
from sunahead.core.errors import InputError
from sunahead.core.forecast import Forecast
from sunahead.core.health import Health
from sunahead.core.times import Age
from sunahead.outputs.base import OutputContext
from sunahead.outputs.registers import registers
from sunahead.outputs.written_registers import WrittenRegisters

# This bounds the open sockets. A further client replaces the one that has been silent longest.
MAX_CLIENTS = 32
# Requests past this rate, counted over all clients, wait, so that polling cannot starve the cycle.
MAX_REQUESTS_PER_SECOND = 1000

# These come from the Modbus Application Protocol 1.1b3, and its TCP implementation guide 1.0b.
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_READ_FUNCTIONS = (3, 4)
_WRITE_ONE, _WRITE_SEVERAL = 6, 16
_MAX_REGISTERS, _MAX_PDU_BYTES = 125, 253
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 2, 3, 4


class ModbusServer:
    """Serves the latest forecast as registers. Functions 3 and 4 read alike, for any unit id."""

    def __init__(
        self, settings: Modbus, write_handlers: Sequence[Callable[[Mapping[str, float]], None]] = ()
    ) -> None:
        self._settings, self._write_handlers = settings, write_handlers
        self._writers, self._written = writer_networks(settings), WrittenRegisters()
        # The latest forecast, its age, and the heartbeat.
        self._latest: tuple[Forecast | None, Age, int] = None, lambda: math.inf, 0
        # Each client's incomplete request. The client that has been silent longest comes first.
        self._clients: dict[socket.socket, bytes] = {}
        self._fault: Exception | None = None  # What an answer has raised since the last cycle.
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="modbus-server", daemon=True)

    def __enter__(self) -> Self:
        host, port = self._settings.host, self._settings.port
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family, backlog=MAX_CLIENTS)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"[modbus] cannot listen on {host!r} port {port} ({error}). Give an address of "
                "this device or 0.0.0.0, and a free port. One under 1024 needs a privilege."
            ) from None
        self._listener.setblocking(False)
        # Closing the writer wakes the server's thread from `select`.
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        for source in (self._listener, self._wake_reader):
            self._selector.register(source, selectors.EVENT_READ)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake_writer.close()
        self._thread.join(2.0)
        for item in (*self._clients, self._listener, self._wake_reader):
            item.close()
        self._selector.close()

    def publish_forecast(self, forecast: Forecast | None, age: Age) -> None:
        """Serve this minute's forecast, and advance the heartbeat even if there is none."""
        self._latest = forecast, age, self._latest[2] + 1

    def publish_health(self, health: Health, age: Age) -> None:
        """Raise what an answer has raised since the last call. The register map has no health."""
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    def _serve(self) -> None:
        while not self._closing.is_set():
            requests = 0
            for key, _ in self._selector.select():
                if key.fileobj is self._listener:
                    requests += self._accept()
                elif key.fileobj in self._clients:
                    assert isinstance(key.fileobj, socket.socket)
                    requests += self._serve_client(key.fileobj, may_write=key.data)
            self._closing.wait(requests / MAX_REQUESTS_PER_SECOND)

    def _accept(self) -> int:
        """Accept a client, and return 1, since that counts as a request against the rate limit."""
        with suppress(OSError):
            client, (host, *_) = self._listener.accept()
            may_write = any(ip_address(host) in network for network in self._writers)
            if len(self._clients) >= MAX_CLIENTS:
                self._drop(next(iter(self._clients)))
            client.setblocking(False)
            self._selector.register(client, selectors.EVENT_READ, may_write)
            self._clients[client] = b""
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return 1

    def _serve_client(self, client: socket.socket, *, may_write: bool) -> int:
        """Answer a client's complete requests, and return how many they count as (at least 1).

        A client that does not speak Modbus, or does not read its answers, is dropped.
        """
        count = 0
        try:
            received = client.recv(512)
            data = self._clients.pop(client) + received
            while len(data) >= _HEADER.size:
                transaction, protocol, length, unit = _HEADER.unpack_from(data)
                if protocol or not 2 <= length <= 1 + _MAX_PDU_BYTES:
                    raise ConnectionError
                if len(data) < (end := _HEADER.size + length - 1):
                    break
                answer = self._answer_or_fail(data[_HEADER.size : end], may_write=may_write)
                data, count = data[end:], count + 1
                client.sendall(_HEADER.pack(transaction, 0, 1 + len(answer), unit) + answer)
            if not received:
                raise ConnectionError
            self._clients[client] = data
        except OSError:
            self._drop(client)
        return max(1, count)

    def _drop(self, client: socket.socket) -> None:
        self._clients.pop(client, None)
        self._selector.unregister(client)
        client.close()

    def _answer_or_fail(self, request: bytes, *, may_write: bool) -> bytes:
        """Return the response to one request, which reports a failure if answering raises."""
        try:
            return self._answer(request, may_write=may_write)
        except Exception as error:
            self._fault = error
            return bytes([request[0] | 0x80, _DEVICE_FAILURE])

    def _answer(self, request: bytes, *, may_write: bool) -> bytes:
        """Return the response to one request. Both are protocol data units, without a header."""
        function = request[0]
        if may_write and function in (_WRITE_ONE, _WRITE_SEVERAL):
            return self._answer_write(request)
        if function not in _READ_FUNCTIONS:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        start, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= _MAX_REGISTERS:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        forecast, age, heartbeat = self._latest
        values = registers(forecast, age(), heartbeat)[2 * start : 2 * (start + count)]
        if may_write and not values:
            values = self._written.read(start, count)
        if len(values) < 2 * count:
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        return bytes([function, len(values)]) + values

    def _answer_write(self, request: bytes) -> bytes:
        """Pass a listed client's write on to the handlers, and return the response."""
        function = request[0]
        if function == _WRITE_ONE:
            content, well_formed = request[3:], len(request) == 5
        else:
            content, count = request[6:], int.from_bytes(request[3:5])
            well_formed = bool(content) and len(content) == request[5] == 2 * count
        if not well_formed:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        try:
            values = self._written.write(int.from_bytes(request[1:3]), content)
        except LookupError:
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        except ValueError:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        for handle in self._write_handlers:
            handle(values)
        return request[:5]  # Both functions answer with the start of the request.


def open_modbus_output(context: OutputContext) -> ModbusServer | None:
    """Return the server of a site that has a `[modbus]` section."""
    settings = context.site.modbus
    return ModbusServer(settings, context.write_handlers) if settings else None

"""A socket for paho that cuts each incoming MQTT packet to a bounded size.

paho holds a whole packet, of up to 256 MB, before anyone can refuse it, and MQTT 3.1.1 has no way
to ask for smaller ones. Disconnecting would not help, since a retained message comes again with
every connection.
"""

import socket
import ssl
import time

from sunahead.core.files import KIB

# This is more than any valid measurement may be, so a message that was cut to it is still refused.
MAX_PACKET = 64 * KIB

# A packet starts with its type and its remaining length, in up to four bytes of 7 bits each. The
# eighth bit says that another byte follows (MQTT 3.1.1, section 2.2.3).
_MORE, _LONGEST_HEADER = 0x80, 5
_CUT_LENGTH = bytes([_MORE | MAX_PACKET & 0x7F, _MORE | MAX_PACKET >> 7 & 0x7F, MAX_PACKET >> 14])
_TLS_RECORD = 16 * KIB  # A read of this size leaves nothing behind in the TLS library.


class PacketCutter:
    """Passes a stream of MQTT packets on, with only the first `MAX_PACKET` bytes of each."""

    def __init__(self) -> None:
        self._header, self._to_pass, self._to_come = b"", 0, 0

    def feed(self, data: bytes) -> bytearray:
        """Take the stream's next bytes, and return those to pass on."""
        passed, rest = bytearray(), memoryview(data)
        while rest:
            if self._to_come:
                body, rest = rest[: self._to_come], rest[self._to_come :]
                passed += body[: self._to_pass]
                self._to_pass = max(self._to_pass - len(body), 0)
                self._to_come -= len(body)
            else:
                passed += self._add_to_header(rest[0])
                rest = rest[1:]
        return passed

    def _add_to_header(self, byte: int) -> bytes:
        """Return the header to pass on if this byte completes it, and otherwise nothing."""
        header = self._header = self._header + bytes([byte])
        if len(header) == 1 or byte & _MORE:
            if len(header) == _LONGEST_HEADER:
                raise ConnectionError("the server does not speak MQTT")
            return b""
        length = sum((digit & ~_MORE) << 7 * place for place, digit in enumerate(header[1:]))
        self._header, self._to_pass, self._to_come = b"", min(length, MAX_PACKET), length
        return header if length <= MAX_PACKET else header[:1] + _CUT_LENGTH


class BoundedSocket:
    """A plain or TLS socket as paho's `SocketLike`, whose incoming packets are cut.

    `sent_at` and `received_at` are the monotonic times of the last traffic in each direction.
    """

    def __init__(self, inner: socket.socket) -> None:
        self.inner, self._cutter, self._ready = inner, PacketCutter(), bytearray()
        self.sent_at = self.received_at = time.monotonic()
        self.close, self.fileno = inner.close, inner.fileno
        self.setblocking, self.settimeout = inner.setblocking, inner.settimeout

    def do_handshake(self) -> None:
        """Make the TLS handshake, if there is TLS."""
        if isinstance(self.inner, ssl.SSLSocket):
            self.inner.do_handshake()

    def send(self, data: bytes) -> int:
        """Send some of the data, and return how many bytes."""
        self.sent_at = time.monotonic()
        return self.inner.send(data)

    def recv(self, size: int) -> bytes:
        """Return at most `size` bytes, or none once the connection has ended."""
        if not self._ready:
            if not (data := self.inner.recv(_TLS_RECORD)):
                return b""
            self._ready, self.received_at = self._cutter.feed(data), time.monotonic()
            if not self._ready:
                raise BlockingIOError
        data = bytes(self._ready[:size])
        del self._ready[:size]
        return data

    def pending(self) -> int:
        """Return how many bytes can be read although `select` does not show them."""
        return len(self._ready)


class BoundingContext:
    """Gives paho a `BoundedSocket`, with TLS if there is a `tls` context.

    `Client.tls_set_context` is paho's one public way to wrap its socket, so this class has the two
    members of an `SSLContext` that paho uses.
    """

    check_hostname = True  # This tells paho that the context checks the name, as ours all do.

    def __init__(self, tls: ssl.SSLContext | None) -> None:
        self._tls = tls

    def wrap_socket(
        self, plain: socket.socket, *, server_hostname: str, do_handshake_on_connect: bool
    ) -> BoundedSocket:
        """Wrap a connected socket."""
        if self._tls is None:
            return BoundedSocket(plain)
        return BoundedSocket(
            self._tls.wrap_socket(
                plain,
                server_hostname=server_hostname,
                do_handshake_on_connect=do_handshake_on_connect,
            )
        )

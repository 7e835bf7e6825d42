"""What a route of the page is given, and what it returns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple, TypeVar

import msgspec

_T = TypeVar("_T")


class Refusal(Exception):
    """Raised to answer a request with an error status, and a sentence that says why."""

    def __init__(self, status: HTTPStatus, reason: str | None = None) -> None:
        super().__init__(reason or status.phrase)
        self.status = status


class Reply(NamedTuple):
    """The response that a route returns.

    A `body` that is not bytes is sent piece by piece, and a generator is closed even if the client
    goes away. With a `filename`, a browser saves the body under that name.
    """

    content_type: str
    body: bytes | Iterable[bytes]
    status: HTTPStatus = HTTPStatus.OK
    filename: str | None = None

    @classmethod
    def plain(cls, status: HTTPStatus, text: str | None = None) -> "Reply":
        """Make a reply of plain text, which by default is the status's phrase."""
        body = f"{text or status.phrase}\n".encode(errors="replace")
        return cls("text/plain; charset=utf-8", body, status)

    @classmethod
    def json(cls, content: object, status: HTTPStatus = HTTPStatus.OK) -> "Reply":
        """Make a reply that holds `content` as JSON."""
        return cls("application/json", msgspec.json.encode(content), status)


class Request(msgspec.Struct, frozen=True):
    """A request that has passed the guards.

    `length` is the size that the client gave for its body, if it gave one. `chunks` yields the body
    as it arrives, and raises `Refusal` if it breaks the route's limits or is cut short.
    """

    query: Mapping[str, str]
    length: int | None
    chunks: Callable[[], Iterator[bytes]]

    def read(self) -> bytes:
        """Return the whole body."""
        return b"".join(self.chunks())

    def json(self, shape: type[_T]) -> _T:
        """Return the body as a value of a type that msgspec can decode."""
        try:
            return msgspec.json.decode(self.read(), type=shape)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            reason = f"The request is not the JSON that was expected: {error}."
            raise Refusal(HTTPStatus.BAD_REQUEST, reason) from None


class Route(NamedTuple):
    """A handler, with the most bytes that a request's body may have and the time it may take.

    An `InputError` from the handler is answered with status 400 and its message.
    """

    handler: Callable[[Request], Reply]
    max_body: int = 0
    seconds: float = 30.0


# The keys are (method, path). A handler that needs nothing from the request may stand alone.
Routes = Mapping[tuple[str, str], Route | Callable[[], Reply]]

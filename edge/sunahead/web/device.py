"""What the settings form needs from the program that serves it."""

from typing import Literal, Protocol

from sunahead.config.site import Site

Mode = Literal["setup", "run", "demo"]


class Device(Protocol):
    """The computer whose site file the form changes.

    `problem` says why the present site file does not work.
    `port` is the page's port, if a saved file that names none must be given it.
    """

    mode: Mode
    problem: str | None
    port: int | None

    def check(self, site: Site) -> None:
        """Raise `InputError` unless the daemon could start with a site."""

    def test(self, site: Site, table: str, index: int) -> object:
        """Try one of a site's connections, and return the `result` and `line` that doctor gives."""

    def has_stored(self, name: str) -> bool:
        """Return whether a site of this name has learned or recorded anything."""

    def saved(self) -> None:
        """Take note that a working site file has been saved."""

"""This computer, as the settings form sees it."""

import glob
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path

from sunahead.cameras.capture import require_driver
from sunahead.cameras.job import Shot
from sunahead.config.site import Site
from sunahead.config.site_change import SiteChanges
from sunahead.core.errors import InputError
from sunahead.core.reading import MeanReading, Quantity
from sunahead.daemon.site_check import CheckedSite, check_named_files
from sunahead.daemon.state_folder import default_folder
from sunahead.sensors.complaints import Complaint
from sunahead.web.device import Mode
from sunahead.web.routes import Refusal, Routes
from sunahead.web.settings import settings_routes


@dataclass
class HeldParts:
    """What a running daemon has open, and a test must not open again. `readings` are the latest."""

    checked: CheckedSite
    take_frame: Callable[[], Shot | str] | None
    complaints: Callable[[], list[Complaint]]
    readings: Mapping[Quantity, MeanReading] = field(default_factory=dict)


# It is given a site, the folder of its files, a table's name and index, and the daemon's parts.
CheckConnection = Callable[[Site, Path, str, int, HeldParts | None], object]


class FormDevice:
    """The form's `Device`. A daemon sets `held` once its parts are open."""

    def __init__(self, changes: SiteChanges, mode: Mode, check_connection: CheckConnection) -> None:
        self.changes, self._check_connection = changes, check_connection
        self.mode = mode
        self.problem: str | None = None
        self.port: int | None = None
        self.held: HeldParts | None = None
        self.was_saved, self._testing = False, threading.Lock()

    def routes(self) -> Routes:
        """Return the routes of the form."""
        return settings_routes(self.changes, self)

    def check(self, site: Site) -> None:
        """Raise `InputError` unless the daemon could start with a site."""
        job = check_named_files(site, self.changes.config).job
        held_job = self.held.checked.job if self.held else None
        if job and not (held_job and held_job.kind == job.kind):
            try:
                require_driver(job)
            except InputError as error:
                raise InputError(f"[camera] source: {error}") from None

    def test(self, site: Site, table: str, index: int) -> object:
        """Try one connection. Only one test runs at a time, which bounds the memory."""
        if not self._testing.acquire(blocking=False):
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "Another test is running. Wait for it.")
        try:
            folder = self.changes.config.parent
            return self._check_connection(site, folder, table, index, self.held)
        finally:
            self._testing.release()

    def has_stored(self, name: str) -> bool:
        """Return whether a site of this name runs now, or has files in the state folder."""
        return bool(self.held) or any(default_folder(f"{name}.json").glob(f"{glob.escape(name)}.*"))

    def saved(self) -> None:
        """Take note that a working site file has been saved."""
        self.was_saved = True

"""What the settings form's buttons do."""

import math
import re
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec.structs import replace

from sunahead.config.position import Axis, parse_position
from sunahead.config.register_maps import PRESETS
from sunahead.config.site import Location, Site
from sunahead.config.site_change import SiteChanges
from sunahead.config.site_document import SiteDocument
from sunahead.config.site_file import parse_site, site_warnings
from sunahead.config.units import SENSOR_UNITS
from sunahead.core.errors import InputError
from sunahead.core.files import decode_text
from sunahead.core.topics import topic
from sunahead.pipeline.state_file import MAX_MOVE
from sunahead.web.device import Device
from sunahead.web.form_draft import Draft, Edit, FormError, form_values
from sunahead.web.routes import Refusal, Reply, Request

MAX_SAVES_A_MINUTE = 10  # Each save writes to the card.

# A form has up to 32 arrays, 32 sensors and a few other tables.
_Edits = Annotated[list[Edit], msgspec.Meta(max_length=80)]


class _Submission(msgspec.Struct):
    """The form's edits. For a test, `tested` is the number of the one to be tested."""

    edits: _Edits
    tested: int = 0


class _Typed(msgspec.Struct):
    text: str
    axis: Axis


class Form:
    """Fills the form from the site file, and tests and saves what comes back."""

    def __init__(self, changes: SiteChanges, device: Device) -> None:
        self._changes, self._device = changes, device
        self._saved_at = deque([-math.inf], MAX_SAVES_A_MINUTE)

    def values(self, _: Request) -> Reply:
        """Return the texts of the fields, and the choices for some of them."""
        dev = Path("/dev")
        ports = [*dev.glob("serial/by-id/*"), *dev.glob("ttyUSB*"), *dev.glob("serial[0-9]")]
        choices = {"preset": list(PRESETS), "unit": list(SENSOR_UNITS)}
        choices["ports"] = sorted(map(str, ports))
        return Reply.json({"tables": form_values(self._changes.content()), "choices": choices})

    def position(self, request: Request) -> Reply:
        """Return the degrees in a typed or pasted position."""
        typed = request.json(_Typed)
        return Reply.json(parse_position(typed.text, typed.axis))

    def test(self, request: Request) -> Reply:
        """Try one connection with the form's values, and change nothing."""
        form = request.json(_Submission)
        try:
            draft = Draft(self._changes.content(), form.edits, self._changes.free_password_file)
            site = draft.checked(lambda _: None, repair=True)
        except FormError as error:
            return _refusal(error)
        index = draft.index_of(form.tested)
        with _with_passwords(site, draft.passwords) as site:
            return Reply.json(self._device.test(site, form.edits[form.tested].table, index))

    def save(self, request: Request) -> Reply:
        """Check the whole form and write it, or else say what is wrong and write nothing."""
        edits, changes = request.json(_Submission).edits, self._changes
        old = changes.content()
        try:
            draft = Draft(old, edits, changes.free_password_file)
            notes = self._keep_stored_files(SiteDocument(changes.working or old), draft.document)
            if self._device.port and "port" not in draft.document.values("web"):
                web = draft.document.find("web") or [draft.document.add("web")]
                web[0].set("port", self._device.port)
            repair = self._device.mode == "setup"
            site = draft.checked(lambda site: self._check(site, draft), repair=repair)
        except FormError as error:
            return _refusal(error)
        working = changes.working and parse_site(decode_text(changes.working))
        if working and _has_moved(working.location, site.location):
            notes.append("At the new position, learning starts afresh. The old state is set aside.")
        if draft.set_aside:
            notes.append(
                f"Kept as comments, since they cannot be used: {', '.join(draft.set_aside)}."
            )
        new = draft.document.content()
        passwords = {
            getattr(site, name).password_file: text for name, text in draft.passwords.items()
        }
        with changes.lock:
            if changes.content() != old:
                reason = "The site file was changed just now. Press Save again."
                raise Refusal(HTTPStatus.CONFLICT, reason)
            if is_change := new != old or new != changes.working:
                self._count_save()
                changes.save(new, passwords)
            elif (change := changes.latest()) and change.stage == "undone":
                changes.confirm(new)  # The user has seen that, and keeps the earlier settings.
        self._device.saved()
        return Reply.json({"changed": is_change, "notes": notes + site_warnings(site)})

    def _check(self, site: Site, draft: Draft) -> None:
        if site.modbus and site.modbus.port == site.web.port:
            raise InputError("[modbus] port: this page uses that port. Choose another.")
        with _with_passwords(site, draft.passwords) as loadable:
            self._device.check(loadable)

    def _keep_stored_files(self, old: SiteDocument, new: SiteDocument) -> list[str]:
        """Give a renamed site the name under which its files are stored, and say so."""
        was, now = old.values("site"), new.values("site")
        if not ("id" in was and "id" in now) or (name := str(now["id"])) == str(was["id"]):
            return []
        stored_as = str(now.get("state_name") or was.get("state_name") or was["id"]).strip()
        if re.search(r"[/\0]", stored_as) or not self._device.has_stored(stored_as):
            return []
        new.find("site")[0].set("state_name", None if stored_as == name else stored_as)
        return [
            f"Forecasts move to the topic {topic(name, 'forecast')}, so tell whatever reads them. "
            "What the site has learned and recorded is kept."
        ]

    def _count_save(self) -> None:
        now = time.monotonic()
        if len(self._saved_at) == MAX_SAVES_A_MINUTE and now - self._saved_at[0] < 60:
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "That is too many saves. Wait a minute.")
        self._saved_at.append(now)


def _has_moved(was: Location, now: Location) -> bool:
    return max(abs(now.latitude - was.latitude), abs(now.longitude - was.longitude)) > MAX_MOVE


@contextmanager
def _with_passwords(site: Site, passwords: dict[str, str]) -> Iterator[Site]:
    """Yield the site with its new passwords in temporary files, which only this user can read."""
    if not passwords:
        yield site
        return
    with tempfile.TemporaryDirectory(prefix="sunahead-") as folder:
        for section, password in passwords.items():
            (path := Path(folder, section)).write_bytes(password.encode())
            settings = replace(getattr(site, section), password_file=str(path))
            site = replace(site, **{section: settings})
        yield site


def _refusal(error: FormError) -> Reply:
    content = {"problems": error.problems, "rebased": error.rebased}
    return Reply.json(content, HTTPStatus.UNPROCESSABLE_ENTITY)

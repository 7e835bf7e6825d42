"""Serving the settings form alone, until there is a site file that works."""

import logging
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sunahead.config.site import Web
from sunahead.config.site_change import SiteChanges
from sunahead.config.site_document import SiteDocument
from sunahead.config.site_folder import note_problem
from sunahead.core.errors import InputError
from sunahead.daemon import systemd
from sunahead.daemon.form_device import CheckConnection, FormDevice
from sunahead.daemon.site_check import check_startable
from sunahead.web.access import opened_by_password_file, page_password
from sunahead.web.certificate import page_certificate
from sunahead.web.server import WebServer
from sunahead.web.static_files import static_routes

log = logging.getLogger(__name__)

# A site file that does not work is checked whenever it changes, and after this many seconds anyway,
# since the fault may lie in a file that it names.
_RECHECK_SECONDS = 60


def serve_form(
    config: Path,
    port: int | None,
    check_connection: CheckConnection,
    stop: threading.Event,
    *,
    as_service: bool = False,
) -> bool:
    """Serve the form until a working site file is saved, and return False if stopped before that.

    A service waits for a port that is taken, serves nothing if `[web]` is not enabled, and also
    ends when the file is corrected by other means.
    """
    changes = SiteChanges(config)
    content, problem = changes.content(), _problem(config)
    if not config.parent.is_dir():
        raise InputError(f"{config.parent}: there is no such folder. Check --config.")
    changes.working = None if problem else content
    device = FormDevice(changes, "setup", check_connection)
    device.problem = _worth_showing(problem, content)
    settings = _web_settings(content)
    if problem and port != settings.port:
        device.port = port  # The daemon then serves its page where the browser already is.
    if as_service and problem and not settings.enabled:
        raise InputError(problem)
    settings = replace(settings, enabled=True, port=port or settings.port)
    with _server(settings, config, device) as server:
        if server.trouble and not as_service:
            raise InputError(
                f"{server.trouble}. If the daemon is running, use Settings on its page. "
                "Otherwise give another --port."
            )
        log.info("Open it in a browser, and press Save. Ctrl-C stops.")
        systemd.notify("READY=1", status=f"Waiting for set-up on the page. {problem or ''}")
        for second in count(1):
            if device.was_saved or stop.wait(1):
                break
            if as_service and (changes.content() != content or second % _RECHECK_SECONDS == 0):
                systemd.notify("WATCHDOG=1")
                server.listen()
                content = changes.content()
                if not (problem := _problem(config)):
                    return True
                if not device.was_saved:
                    device.problem = _worth_showing(problem, content)
    if device.was_saved:
        note_problem(config, None)
    return device.was_saved


def _problem(config: Path) -> str | None:
    """Say why the daemon cannot start with a site file, or return None if it can."""
    try:
        check_startable(config)
    except InputError as error:
        return str(error)
    return None


def _worth_showing(problem: str | None, content: bytes) -> str | None:
    """Return a site file's problem, unless the file is only waiting for its position."""
    document = SiteDocument(content)
    return problem if document.unusable or "latitude" in document.values("site") else None


def _web_settings(content: bytes) -> Web:
    """Return `[web]` of a site file that may be broken, without any key that is wrong."""
    usable: dict[str, object] = {}
    for key, value in SiteDocument(content).values("web").items():
        with suppress(msgspec.ValidationError):
            msgspec.convert({key: value}, Web, strict=False)
            usable[key] = value
    return msgspec.convert(usable, Web, strict=False)


def _server(settings: Web, config: Path, device: FormDevice) -> WebServer:
    """Make the server. Without its password or its certificate, only this computer is served."""
    routes = {**static_routes("settings.html"), **device.routes()}
    settings, password = opened_by_password_file(settings, config), None
    try:
        password = page_password(settings, config.parent)
        return WebServer(settings, password, routes, page_certificate(settings, config.parent))
    except InputError as error:
        log.warning("%s Until then, the form is open only on this computer.", error)
        return WebServer(Web(port=settings.port), password, routes)

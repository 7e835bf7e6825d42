"""Checking a site file and the files that it names, and leaving a note of what is wrong."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sunahead.cameras.address import capture_job
from sunahead.cameras.job import Job
from sunahead.config.broker import Broker, load_broker
from sunahead.config.sensor_settings import sensor_names
from sunahead.config.site import Site
from sunahead.config.site_file import load_site
from sunahead.config.table_names import errors_renamed
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically
from sunahead.imaging.decoding import read_mask
from sunahead.sensors.table import sensor_opener
from sunahead.web.access import page_password
from sunahead.web.certificate import Certificate, page_certificate


@dataclass(frozen=True)
class CheckedSite:
    """A site with its broker, capture job, mask and password. `job` is None without a camera."""

    site: Site
    config: Path
    broker: Broker
    job: Job | None
    mask: Array | None
    page_password: str | None
    page_certificate: Certificate | None


def check_site(config: Path) -> CheckedSite:
    """Read and check a site file and the files that it names. No device or network is touched."""
    site, folder = load_site(config), config.parent
    mask = read_mask(site.camera, config) if site.camera else None
    try:
        for name, settings in zip(sensor_names(site), site.sensors, strict=True):
            with errors_renamed("[sensor]", name):
                sensor_opener(settings)
        broker = load_broker(site.mqtt, folder)
        job = capture_job(site.camera, folder) if site.camera else None
        page = page_password(site.web, folder), page_certificate(site.web, folder)
        return CheckedSite(site, config, broker, job, mask, *page)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def note_problem(path: Path, problem: str | None) -> None:
    """Write `<name>.problem.txt` beside a file, or remove it, where that is allowed.

    The same note is never written twice, so a service that restarts does not wear the card.
    """
    note = path.with_name(f"{path.name}.problem.txt")
    with suppress(OSError):
        if problem is None:
            note.unlink(missing_ok=True)
            return
        text = f"{problem}\n\nCorrect this and restart the device. This note then goes away.\n"
        # Windows line ends and a byte-order mark let Notepad show the note correctly.
        content = text.replace("\n", "\r\n").encode("utf-8-sig", "replace")
        if not note.exists() or note.read_bytes() != content:
            write_atomically(note, content)

"""Checking a site file and the files that it names, and leaving a note of what is wrong."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from sunahead.cameras.address import capture_job
from sunahead.cameras.capture import require_driver
from sunahead.cameras.job import Job
from sunahead.config.broker import Broker, load_broker
from sunahead.config.sensor_settings import sensor_names
from sunahead.config.site import Site
from sunahead.config.site_file import load_site
from sunahead.config.site_folder import note_problem
from sunahead.config.table_names import errors_renamed
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.daemon.state_folder import service_runtime_folder
from sunahead.imaging.decoding import read_mask
from sunahead.sensors.table import sensor_opener
from sunahead.web.access import opened_by_password_file, page_password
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


class SiteFileError(InputError):
    """A mistake in the site file, or in what it names."""


def check_site(config: Path) -> CheckedSite:
    """Read and check a site file and the files that it names. No device or network is touched."""
    site = load_site(config)
    try:
        return check_named_files(site, config)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def check_named_files(site: Site, config: Path) -> CheckedSite:
    """Check a site that need not be saved as `config` yet. An error names no site file."""
    folder, site = config.parent, replace(site, web=opened_by_password_file(site.web, config))
    with errors_renamed(f"{config}: ", ""):
        mask = read_mask(site.camera, config) if site.camera else None
    for name, settings in zip(sensor_names(site), site.sensors, strict=True):
        with errors_renamed("[sensor]", name):
            sensor_opener(settings)
    broker = load_broker(site.mqtt, folder)
    job = capture_job(site.camera, folder) if site.camera else None
    page = page_password(site.web, folder), page_certificate(site.web, folder)
    return CheckedSite(site, config, broker, job, mask, *page)


def check_startable(config: Path) -> CheckedSite:
    """Check a site file and its camera's driver, and keep the note beside the file up to date."""
    try:
        checked = check_site(config)
        try:
            if checked.job:
                _require_driver_once(checked.job)
        except InputError as error:
            raise InputError(f"{config}: {error}") from None
    except InputError as error:
        if config.suffix and config.is_file():
            note_problem(config, str(error))
        raise SiteFileError(str(error)) from None
    note_problem(config, None)
    return checked


def _require_driver_once(job: Job) -> None:
    """Check a service's driver at its first start after a boot, since that takes a process.

    A driver that breaks later is reported as a failure of the camera, in the same words.
    """
    passed = (folder := service_runtime_folder()) and folder / f"{job.kind}.checked"
    if not (passed and os.path.exists(passed)):  # noqa: PTH110
        require_driver(job)
        with suppress(OSError):
            if passed:
                passed.touch()

"""Running all of the doctor's checks."""

from collections.abc import Iterator
from pathlib import Path

from sunahead.config.site import Site
from sunahead.config.site_file import site_warnings
from sunahead.core.errors import InputError
from sunahead.core.reading import MeanReading
from sunahead.daemon.setup import recording_folder
from sunahead.daemon.site_check import check_site
from sunahead.daemon.state_folder import default_path
from sunahead.doctor.camera import check_camera, check_exposure, check_geometry, job_in_force
from sunahead.doctor.computer import check_clock, check_disk, check_model, check_power
from sunahead.doctor.finding import Finding, failure
from sunahead.doctor.network import BrokerListener, check_broker
from sunahead.doctor.position import check_position
from sunahead.doctor.sensors import check_sensors
from sunahead.runtimes.manifest import Runtime

SITE_FILE = "site file"

_CAMERA_CHECKS = ("camera", "exposure", "geometry", "model")


def run_checks(
    config: Path, state: Path | None, runtime: Runtime | None, wait: float
) -> Iterator[Finding]:
    """Yield a finding for every check, always in the same order.

    A check that cannot run is reported as skipped. `wait` is the seconds to wait for a sensor's
    message.
    """
    try:
        checked = check_site(config)
    except InputError as error:
        yield failure(SITE_FILE, str(error), "Correct it.")
        for name in ("clock", *_CAMERA_CHECKS, "sensor", "position", "broker", "disk"):
            yield Finding(name, "skip", "it needs the site file")
        yield check_power()
        return
    site = checked.site
    state = state or default_path(site)
    yield _site_finding(site)
    yield check_clock(site)
    heard: list[MeanReading] = []
    rgb = None
    with BrokerListener(checked.broker, site.location.id) as traffic:
        sensors = check_sensors(site, traffic, wait, heard)
    if checked.job:
        job = job_in_force(checked.job, site, checked.mask, state)
        finding, rgb = check_camera(job, traffic.health)
        yield finding
        yield check_exposure(checked, rgb)
        yield check_geometry(site, state, traffic.health, rgb)
        yield check_model(state, runtime)
    else:
        yield from (Finding(name, "skip", "the site has no camera") for name in _CAMERA_CHECKS)
    yield sensors
    yield check_position(site, heard, rgb, traffic.health)
    yield check_broker(checked.broker, traffic)
    yield check_disk(state, recording_folder(site, config, state) if site.recording else None)
    yield check_power()


def _site_finding(site: Site) -> Finding:
    """Name the site, or else warn of the values that are probably slips."""
    if warnings := [failure(SITE_FILE, warning, "") for warning in site_warnings(site)]:
        remedies = dict.fromkeys(str(warning.remedy) for warning in warnings)
        return Finding(SITE_FILE, "warn", "; ".join(w.found for w in warnings), " ".join(remedies))
    location = site.location
    return Finding(SITE_FILE, "ok", f"{location.id} at {location.latitude}, {location.longitude}")

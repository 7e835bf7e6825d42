"""One check at a time, on a site that need not be saved. `folder` holds the files that it names."""

from pathlib import Path

from msgspec.structs import replace

from sunahead.cameras.address import capture_job
from sunahead.config.broker import load_broker
from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.doctor.camera import check_camera
from sunahead.doctor.finding import Finding, failure
from sunahead.doctor.network import BrokerListener, check_broker
from sunahead.doctor.sensors import check_sensors


def check_camera_of(site: Site, folder: Path) -> tuple[Finding, Array | None]:
    """Take a frame, and return the finding with the frame's RGB pixels, if one came."""
    if site.camera is None:
        return Finding("camera", "skip", "the site has no camera"), None
    try:
        return check_camera(capture_job(site.camera, folder), None)
    except InputError as error:
        return failure("camera", str(error), "Correct [camera]."), None


def check_sensor_of(site: Site, index: int, folder: Path, wait: float) -> Finding:
    """Listen to one of `site.sensors` for up to `wait` seconds, and report the value that it reads.

    A running daemon's verdict is not asked for, since it is on the site as it was saved.
    """
    alone = replace(site, sensor=site.sensors[index], modbus=None) if site.sensors else site
    try:
        with BrokerListener(load_broker(site.mqtt, folder), site.location.id) as listener:
            listener.health = None
            return check_sensors(alone, listener, wait)
    except InputError as error:
        return failure("sensor", str(error), "Correct [sensor].")


def check_broker_of(site: Site, folder: Path) -> Finding:
    """Connect to the site's broker with its login."""
    try:
        broker = load_broker(site.mqtt, folder)
    except InputError as error:
        return failure("broker", str(error), "Correct [mqtt].")
    with BrokerListener(broker, site.location.id) as listener:
        return check_broker(broker, listener)

"""Turning the `[camera]` section of a site file into a capture job."""

from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from sunahead.cameras.job import Job
from sunahead.cameras.table import camera_kind
from sunahead.config.logins import read_password
from sunahead.config.site import Camera
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError

_SOURCE_HELP = (
    'Write "picamera2", "rtsp://...", "http://...", "/dev/video0" or a folder such as '
    '"/srv/frames", or remove [camera] to forecast without one.'
)
# A USB camera is asked for its mode that is nearest to this. OpenCV's own choice, 640x480, is too
# coarse to aim by and is often cut from the middle of the sensor. Larger ones cost processor time.
_USB_SIZE, _OPENCV_WIDTH = (1600, 1200), 640


def capture_job(camera: Camera, folder: Path) -> Job:
    """Check the camera's settings, and return the job that captures a frame from it.

    Paths are relative to `folder`. Errors never repeat the source, which may hold a password.
    """
    source = camera.source or ""
    kind = camera_kind(source)
    if kind == "folder":
        return Job(kind, str(folder.absolute() / unquote(source[len("file://") :])))
    if "://" in source:
        return _network_job(kind, camera, source, folder)
    job = Job(
        kind or "folder",
        source,
        size=camera.size,
        exposure_us=camera.exposure_us,
        gain=camera.gain,
        colour_gains=camera.colour_gains,
    )
    if kind:
        return job
    path = folder.absolute() / source
    if source.isprintable() and source and (source.startswith(("/", ".")) or path.exists()):
        return job._replace(kind="usb" if path.is_char_device() else "folder", address=str(path))
    cause = "this kind of camera is not supported" if source else "it is missing"
    raise InputError(f"[camera] source: {cause}. {_SOURCE_HELP}")


def sized_for(job: Job, geometry: Camera | None, mask: Array | None) -> Job:
    """Give a USB camera with no stated size that of the geometry in force, or else a good one.

    A geometry without a size was made for OpenCV's default mode, so that mode stays. So was a mask
    that is no wider than that mode. One that is painted on the page is wider.
    """
    if job.kind != "usb" or job.size or geometry is None:
        return job
    has_small_mask = mask is not None and mask.shape[1] <= _OPENCV_WIDTH
    in_pixels = geometry.center or geometry.focal_length or geometry.shadow_band or has_small_mask
    return job._replace(size=geometry.size or (None if in_pixels else _USB_SIZE))


def _network_job(kind: str | None, camera: Camera, source: str, folder: Path) -> Job:
    """Return the job of a camera with a URL. Any login moves from the URL to fields of its own."""
    try:
        parts = urlsplit(source)
        valid = parts.port != 0 and (parts.hostname or "").encode("idna")
    except ValueError:
        valid = False
    if not valid or " " in parts.netloc.rpartition("@")[2]:
        raise InputError(
            "[camera] source: the host or port is not valid. If the URL holds a password, "
            "use username and password_file instead."
        )
    if kind is None:
        raise InputError(f"[camera] source: this kind of camera is not supported. {_SOURCE_HELP}")
    username = camera.username or (unquote(parts.username) if parts.username else None)
    password = read_password("camera", camera.password_file, camera.password_env, folder)
    if username is None and (camera.password_file or camera.password_env):
        raise InputError("[camera] has a password and no username. Add username.")
    ca_file = folder.absolute() / camera.ca_file if camera.ca_file else None
    if ca_file and not ca_file.is_file():
        raise InputError(f"[camera] ca_file: {ca_file} is not found. Check the path.")
    bare_url = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
    return Job(
        kind,
        quote(bare_url, safe="%/:?&=@[]!$'()*+,;"),
        username,
        password or unquote(parts.password or ""),
        str(ca_file) if ca_file else None,
    )

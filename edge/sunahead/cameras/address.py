"""What `[camera] source` can name."""

import re
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from sunahead.cameras.job import Job, Kind
from sunahead.errors import InputError
from sunahead.logins import read_password
from sunahead.site import Camera

_SCHEMES: dict[str, Kind] = {
    "rtsp": "rtsp",
    "rtsps": "rtsp",
    "http": "snapshot",
    "https": "snapshot",
}
_FORMS = (
    'Write "picamera2", "rtsp://...", "http://...", "/dev/video0" or a folder such as '
    '"/srv/frames", or remove [camera] to forecast without one.'
)


def capture_job(camera: Camera, folder: Path) -> Job:
    """Paths are relative to `folder`. Errors never repeat the source, which may hold a secret."""
    source = camera.source or ""
    job = Job(
        "picamera",
        size=camera.size,
        exposure_us=camera.exposure_us,
        gain=camera.gain,
        colour_gains=camera.colour_gains,
    )
    if source.lower() == "picamera2":
        return job
    if re.match(r"/dev/(video\d|v4l/)", source):
        return job._replace(kind="usb", place=source)
    if source.lower().startswith("file://"):
        return Job("folder", str(folder.absolute() / unquote(source[len("file://") :])))
    if "://" in source:
        return _network_job(camera, source, folder)
    path = folder.absolute() / source
    if source.isprintable() and source and (source.startswith(("/", ".")) or path.exists()):
        return job._replace(kind="usb" if path.is_char_device() else "folder", place=str(path))
    cause = "this kind of camera is not supported" if source else "it is missing"
    raise InputError(f"[camera] source: {cause}. {_FORMS}")


def _network_job(camera: Camera, source: str, folder: Path) -> Job:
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
    if parts.scheme not in _SCHEMES:
        raise InputError(f"[camera] source: this kind of camera is not supported. {_FORMS}")
    username = camera.username or (unquote(parts.username) if parts.username else None)
    password = read_password("camera", camera.password_file, camera.password_env, folder)
    if username is None and (camera.password_file or camera.password_env):
        raise InputError("[camera] has a password and no username. Add username.")
    ca_file = folder.absolute() / camera.ca_file if camera.ca_file else None
    if ca_file and not ca_file.is_file():
        raise InputError(f"[camera] ca_file: {ca_file} is not found. Check the path.")
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
    return Job(
        _SCHEMES[parts.scheme],
        quote(bare, safe="%/:?&=@[]!$'()*+,;"),
        username,
        password or unquote(parts.password or ""),
        str(ca_file) if ca_file else None,
    )

"""The checks of the camera: a frame, its exposure, and the geometry."""

import time
from contextlib import suppress
from pathlib import Path

from sunahead.calibration.stored import calibration_path, read_stored
from sunahead.cameras.address import sized_for
from sunahead.cameras.capture import capture_once
from sunahead.cameras.exposure_keeper import ExposureKeeper, exposure_path
from sunahead.cameras.job import Job
from sunahead.config.site import Camera, Site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.health import ComponentHealth, Health
from sunahead.core.horizon import MIN_SCORED_ELEVATION
from sunahead.daemon.site_check import CheckedSite
from sunahead.doctor.finding import Finding, failure
from sunahead.imaging.decoding import decode_frame
from sunahead.imaging.frame_check import FrameCheck
from sunahead.solar.sun import SunTable

# The seconds to wait for a frame. It allows for a slow network camera.
_CAPTURE_TIMEOUT = 30.0
# The seconds to wait before a second try, so that a running daemon can finish its own capture.
_BUSY_WAIT = 8.0
# The exposure is reported as too dark if the bright part of the sky is below this grey level (of
# 255), and as too bright if more than this share of the sky is white. These only warn, unless the
# daemon would reject the frame too.
_MIN_BRIGHTNESS = 50
_MAX_WHITE_SHARE = 0.3
# A frame's proportions may differ from the geometry's by this share, which is rounding.
_SHAPE_TOLERANCE = 0.01


def job_in_force(job: Job, site: Site, mask: Array | None, state: Path) -> Job:
    """Return the job with the size and the exposure that the daemon would use."""
    geometry = site.camera
    with suppress(InputError):  # The check of the geometry reports a damaged file.
        if stored := read_stored(calibration_path(state), site):
            geometry = stored.camera
    return ExposureKeeper(job, exposure_path(state)).applied_to(sized_for(job, geometry, mask))


def check_camera(job: Job, health: Health | None) -> tuple[Finding, Array | None]:
    """Take a frame, and return the finding with the frame's RGB pixels, if one came.

    `health` is that of a running daemon. A local camera opens for one process only, so the daemon's
    word is taken for one that it keeps open.
    """
    local, interval = job.kind in ("picamera", "usb"), health.frame_interval_s if health else None
    shot = capture_once(job, _CAPTURE_TIMEOUT)
    pace = f"; the daemon takes one every {interval} s" if interval else ""
    if isinstance(shot, str) and local and health:
        if health.camera and interval and _has_frames(health):
            return _daemons_finding(health.camera, interval), None
        time.sleep(_BUSY_WAIT)
        shot = capture_once(job, _CAPTURE_TIMEOUT)
    try:
        if isinstance(shot, str):
            raise InputError(shot)
        rgb = decode_frame(shot.data)
    except InputError as error:
        remedy = "Check the camera, its cable and its source."
        remedy += " If a daemon is running, stop it first." if local else ""
        return failure("camera", str(error), remedy), None
    return Finding("camera", "ok", f"it gave a frame of {rgb.shape[1]}x{rgb.shape[0]}{pace}"), rgb


def check_exposure(checked: CheckedSite, rgb: Array | None) -> Finding:
    """Check the exposure and the focus of the frame that `check_camera` took."""
    camera = checked.site.camera
    if rgb is None or camera is None:
        return Finding("exposure", "skip", "there is no frame")
    if 90 - SunTable(checked.site).sun(time.time()).apparent_zenith < MIN_SCORED_ELEVATION:
        return Finding("exposure", "skip", "the sun is too low to judge it")
    check = FrameCheck(camera, checked.mask)
    fault, stats = check.fault(rgb), check.measure(rgb)
    is_picamera = checked.job and checked.job.kind == "picamera"
    automatic = is_picamera and camera.exposure_us is None
    setting = "[camera] exposure_us" if is_picamera else "the camera's exposure"
    found = f"the sky reaches {stats.bright:.0f} of 255, and {stats.white:.0%} of it is white"
    if fault == "frame_blurred":
        return Finding("exposure", "fail", "the frame is blurred", "Wipe the dome, and focus.")
    if fault == "frame_greyscale":
        remedy = "Turn off the camera's night mode, or use a colour camera."
        return Finding("exposure", "fail", "the frame has no colour", remedy)
    if stats.bright < _MIN_BRIGHTNESS:
        other = "let the daemon correct the exposure" if automatic else f"double {setting}"
        remedy = f"Take off the lens cap, or {other}."
        return Finding("exposure", "fail" if fault else "warn", f"too dark: {found}", remedy)
    if stats.white > _MAX_WHITE_SHARE:
        remedy = "Let the daemon run. It corrects this." if automatic else f"Halve {setting}."
        failed = fault and not automatic
        return Finding("exposure", "fail" if failed else "warn", f"too bright: {found}", remedy)
    return Finding("exposure", "ok", found)


def check_geometry(
    site: Site, state: Path, health: Health | None, rgb: Array | None = None
) -> Finding:
    """Check that the geometry is known, fits the frame, and shows a running daemon the sun."""
    if health and "camera_moved" in health.flags:
        remedy = "Check the mount and the clock, and calibrate again on the status page."
        return Finding("geometry", "fail", "the sun is not where it should be", remedy)
    try:
        stored = read_stored(calibration_path(state), site)
    except InputError as error:
        return Finding("geometry", "warn", str(error), "Let the daemon calibrate again.")
    geometry = stored.camera if stored else site.camera
    if geometry and rgb is not None and (misfit := _misfit(geometry, rgb)):
        remedy = "Remove size, center and focal_length from [camera], and let it calibrate itself."
        if stored:
            remedy = f"Set the camera as it was, or delete {calibration_path(state)}."
        return Finding("geometry", "fail", misfit, remedy)
    if stored:
        return Finding(
            "geometry", "ok", f"calibrated at {stored.made_at} to {stored.error_deg} deg"
        )
    if site.camera and site.camera.calibrated:
        return Finding("geometry", "ok", "stated in the site file")
    remedy = "Leave the daemon running. It calibrates itself in a few hours of sunshine."
    return Finding("geometry", "warn", "not known yet", remedy)


def _misfit(geometry: Camera, rgb: Array) -> str | None:
    """Say how a geometry is for another frame, if it is. Another scale of one shape fits."""
    height, width = rgb.shape[:2]
    stated = geometry.size or (width, height)
    if abs(stated[0] / stated[1] * height / width - 1) > _SHAPE_TOLERANCE:
        return f"it is for a frame of {stated[0]}x{stated[1]}, and this one is {width}x{height}"
    x, y = geometry.center or (0, 0)
    if not (geometry.size or (x < width and y < height)):
        return f"its center lies outside the frame of {width}x{height}"
    return None


def _has_frames(health: Health) -> bool:
    """Return whether a daemon's camera gave it a frame in the last minute, of whatever quality."""
    active = health.camera is not None and health.camera.state != "resting"
    return active and "frame_missing" not in health.flags


def _daemons_finding(camera: ComponentHealth, interval: int) -> Finding:
    """Report what a running daemon says of the camera that it keeps open."""
    found = f"the daemon keeps it open, and takes a frame every {interval} s"
    if camera.state == "ok":
        return Finding("camera", "ok", found)
    remedy = "Stop the daemon, and run doctor again to have the picture checked."
    return Finding("camera", "fail", f"{found}, but reports: {camera.detail}", remedy)

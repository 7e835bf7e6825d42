"""A Raspberry Pi camera, through picamera2, at a fixed exposure and white balance.

The camera stays in one mode, with a full-size stream and a small one from its scaler. Its sensor
runs only while a frame is being taken.
"""

import json
import os
import signal
from contextlib import suppress
from itertools import pairwise
from typing import Any

from sunahead.cameras.job import (
    CAPTURE_TIMEOUT,
    FIRST_EXPOSURE_US,
    CameraError,
    Deliver,
    Job,
    RawLayout,
    Shot,
    WaitForRequest,
)
from sunahead.cameras.picamera_import import import_picamera2, threads_awake
from sunahead.core.frame_limits import Exposure

# A running sensor that is silent for this many seconds has hung.
_TIMEOUT = 4.0
_DAYLIGHT_KELVIN = 5600
# These red and blue gains are used for a sensor whose tuning file gives none.
_FALLBACK_COLOUR_GAINS = (2.0, 1.6)
# The sensor applies a control up to three frames late. Twice as many are discarded at most.
_SETTLING_FRAMES = 6
# The sensor rounds an exposure to whole lines, so it may miss the request by a share or a line.
_EXPOSURE_TOLERANCE, _LONGEST_LINE_US = 0.05, 40
_METADATA_KEYS = {
    "exposure_us": "ExposureTime",
    "gain": "AnalogueGain",
    "colour_gains": "ColourGains",
}


def capture(job: Job, deliver: Deliver, wait: WaitForRequest) -> None:
    """Open the first Raspberry Pi camera, deliver a frame for each request, and close it."""
    driver = import_picamera2().Picamera2
    if job.probe:
        deliver(Shot(b""))
        return
    number, model = _find_camera(driver)
    tuning, daylight_gains = _steady_tuning(driver, model)
    try:
        camera = driver(number, tuning=tuning)
    except RuntimeError as error:  # Its own message says only that it did not finish.
        cause = error.__cause__ or error
        raise CameraError(f"it does not open ({cause}). Stop any other program on it.") from None
    try:
        camera.configure(_configuration(camera, job))
        while wanted := wait():
            threads_awake.set()
            if wanted.small_side not in (None, job.small_side):  # The geometry has changed.
                camera.configure(_configuration(camera, job := wanted))
            controls = _controls(camera, wanted, daylight_gains)
            camera.set_controls(controls)
            camera.start()
            request = _settled_request(camera, controls.get("ExposureTime"))
            stream, layout = _stream(camera.camera_configuration(), small=bool(wanted.small_side))
            buffer = request.request.buffers[camera.stream_map[stream]]
            with camera.allocator.sync(camera.allocator, buffer, False) as pixels:
                deliver(Shot(pixels, exposure=_exposure_of(request), layout=layout))
            camera.stop()
            request.release()
            threads_awake.clear()
    except TimeoutError:
        raise CameraError("the camera gave no frame. Check its ribbon cable.") from None
    finally:
        threads_awake.set()
        # A capture that timed out stays queued, and `stop` would wait behind it.
        for step in ("cancel_all_and_flush", "stop", "close"):
            with suppress(Exception):
                getattr(camera, step)()


def _find_camera(driver: Any) -> tuple[int, str]:
    """Return the number and the sensor of the first camera that is not on USB.

    Listing the cameras starts libcamera, which reads the tuning only then. But the tuning depends
    on the sensor. So the list is made in a child process, and libcamera stays unstarted here.
    """
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            os.closerange(3, writing)  # The daemon must see its pipe close if the parent is killed.
            signal.alarm(CAPTURE_TIMEOUT)
            listed = [[one["Id"], one.get("Model", "")] for one in driver.global_camera_info()]
            os.write(writing, json.dumps(listed).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        cameras = json.loads(pipe.read() or "[]")
    os.waitpid(child, 0)
    # picamera2 counts cameras by their place in this list, and not by the "Num" in it.
    for number, (path, model) in enumerate(cameras):
        if "usb" not in path.lower():
            return number, model
    raise CameraError("no Raspberry Pi camera is found. Check its ribbon cable, and reboot.")


def _steady_tuning(driver: Any, model: str) -> tuple[Any, tuple[float, float]]:
    """Return the sensor's tuning with adaptive contrast off, and its colour gains for daylight."""
    tuning, gains = None, _FALLBACK_COLOUR_GAINS
    with suppress(Exception):  # An unknown sensor keeps libcamera's own tuning.
        tuning = driver.load_tuning_file(f"{model}.json")
        driver.find_tuning_algo(tuning, "rpi.contrast")["ce_enable"] = 0
        gains = _daylight_gains(driver.find_tuning_algo(tuning, "rpi.awb")["ct_curve"])
    return tuning, gains


def _daylight_gains(curve: list[float]) -> tuple[float, float]:
    """Interpolate the red and blue gains for daylight.

    `curve` repeats a colour temperature, and the red/green and blue/green ratios of grey at it.
    """
    points = zip(curve[::3], curve[1::3], curve[2::3], strict=True)
    low, high = next(pair for pair in pairwise(points) if pair[1][0] >= _DAYLIGHT_KELVIN)
    share = max(0.0, (_DAYLIGHT_KELVIN - low[0]) / (high[0] - low[0]))
    red, blue = (low[n] + share * (high[n] - low[n]) for n in (1, 2))
    return 1 / red, 1 / blue


def _configuration(camera: Any, job: Job) -> Any:
    """Return a still configuration that shows the whole sky, at about a quarter of full width."""
    # Half the array is each Pi sensor's binned full-view mode. Left to choose by the main size,
    # picamera2 may take a mode that crops the horizon away; and listing the modes can exhaust a
    # Zero 2 W's memory.
    width, height = (side // 2 for side in camera.sensor_resolution)
    shape = job.size or (width, height)
    shrink = min(width / shape[0], height / shape[1]) / 2
    size = tuple(2 * round(side * shrink / 2) for side in shape)
    small = None
    if job.small_side and job.small_side < min(size) and "ScalerCrop" in camera.camera_controls:
        # It shows just what the main stream does. Before the Pi 5, it can only be YUV.
        small_size = tuple(side * job.small_side // min(size) // 2 * 2 for side in size)
        small = {"size": small_size, "format": "YUV420"}
    return camera.create_still_configuration(
        main={"size": size, "format": "RGB888"},  # This is libcamera's name for B, G, R.
        lores=small,
        sensor={"output_size": (width, height)},
    )


def _controls(camera: Any, job: Job, daylight_gains: tuple[float, float]) -> dict[str, Any]:
    """Return those controls for a fixed picture that this camera has, within its limits."""
    offered = camera.camera_controls
    wanted: dict[str, Any] = {
        "AeEnable": False,
        "ExposureTime": job.exposure_us or FIRST_EXPOSURE_US,
        "AnalogueGain": job.gain or 1.0,
        "ColourGains": tuple(job.colour_gains or daylight_gains),
        "AfMode": 0,  # manual
        "LensPosition": 0.0,  # infinity
    }
    controls = {name: value for name, value in wanted.items() if name in offered}
    if "ExposureTime" in controls:
        controls["ExposureTime"] = max(controls["ExposureTime"], offered["ExposureTime"][0])
    return controls


def _settled_request(camera: Any, exposure_us: int | None) -> Any:
    """Return the first frame with the requested exposure, or the last one that was waited for."""
    for _ in range(_SETTLING_FRAMES if exposure_us else 0):
        request = camera.capture_request(wait=_TIMEOUT)
        error = abs(request.get_metadata().get("ExposureTime", exposure_us) - exposure_us)
        if error <= max(_EXPOSURE_TOLERANCE * (exposure_us or 0), _LONGEST_LINE_US):
            return request
        request.release()
    return camera.capture_request(wait=_TIMEOUT)


def _stream(configuration: Any, *, small: bool) -> tuple[str, RawLayout]:
    """Return the name and the layout of the small stream if that is wanted, or else of the main."""
    name = "lores" if small and configuration["lores"] else "main"
    stream = configuration[name]
    if stream["format"] != ("YUV420" if name == "lores" else "RGB888"):
        raise CameraError(f"the camera gives only {stream['format']} pixels, which are not read.")
    layout = stream["format"], stream["size"], stream["stride"], configuration["main"]["size"]
    return name, RawLayout(*layout)


def _exposure_of(request: Any) -> Exposure:
    """Return the settings with which the camera says that it took a frame."""
    metadata = request.get_metadata()
    values = {name: metadata[key] for name, key in _METADATA_KEYS.items() if key in metadata}
    return {
        name: round(value, 3) if isinstance(value, int | float) else [round(x, 3) for x in value]
        for name, value in values.items()
    }

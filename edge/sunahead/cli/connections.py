"""The settings form's test buttons, which run doctor's checks.

Each check runs this module as a process of its own. So it costs the daemon no lasting memory, and
one that hangs can be ended.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import msgspec

from sunahead.cameras.address import capture_job
from sunahead.config.sensor_address import parse_source
from sunahead.config.sensor_settings import declared_quantity, sensor_names
from sunahead.config.site import SensorSettings, Site
from sunahead.core.errors import InputError
from sunahead.daemon.form_device import HeldParts
from sunahead.daemon.sensor_judge import value_text
from sunahead.doctor.finding import Finding, failure
from sunahead.imaging.decoding import image_size

# In seconds. The wait covers a sensor that sends once a minute, and the limit adds the time that a
# small computer needs to start a process and to reach the broker.
_SENSOR_WAIT, _TIME_LIMIT = 70.0, 150.0
_CHECK_NAMES = {"site": "position", "camera": "camera", "sensor": "sensor", "mqtt": "broker"}


class _Test(msgspec.Struct):
    """Which table of which site the checking process is to test."""

    site: Site
    folder: str
    table: str
    index: int


def check_connection(
    site: Site, folder: Path, table: str, index: int, held: HeldParts | None
) -> dict[str, str]:
    """Check what one table of a site describes, and return doctor's `result` and `line`."""
    if table not in _CHECK_NAMES:
        raise InputError("This part has no test.")
    finding = None
    if held and table == "camera":
        finding = _held_camera(site, folder, held)
    elif held and table == "sensor":
        finding = _held_sensor(site.sensors[index], held)
    finding = finding or _in_own_process(_Test(site, str(folder), table, index))
    return {"result": finding.result, "line": finding.line()}


def _held_camera(site: Site, folder: Path, held: HeldParts) -> Finding | None:
    """Get a frame through the daemon, if it has this very camera open."""
    if not (site.camera and held.take_frame and (own := held.checked.job)):
        return None
    job = capture_job(site.camera, folder)
    is_same_device = job.kind == own.kind and _is_same_path(job.address, own.address)
    if not (job == own or (is_same_device and job.kind in ("picamera", "usb"))):
        return None
    if isinstance(shot := held.take_frame(), str):
        return failure("camera", shot, "Check the camera, its cable and its source.")
    width, height = image_size(shot.data)
    through = "through the daemon" + ("" if job == own else ", which has the saved settings")
    return Finding("camera", "ok", f"it gave a frame of {width}x{height}, {through}")


def _held_sensor(sensor: SensorSettings, held: HeldParts) -> Finding | None:
    """Give the daemon's own reading, if it has this sensor's serial port or PLC to itself."""
    running, address = held.checked.site, parse_source(sensor.source)
    on_line = {
        name: other
        for name, other in zip(sensor_names(running), running.sensors, strict=True)
        if address.kind == parse_source(other.source).kind in ("modbus-rtu", "plc")
        and _is_same_path(parse_source(other.source).place, address.place)
    }
    if not on_line:
        return None
    if not (name := next((name for name, other in on_line.items() if other == sensor), None)):
        return Finding("sensor", "skip", "the daemon holds this line. Save, and then test again")
    if complaint := next((c for c in held.complaints() if c.sensor == name), None):
        return failure("sensor", complaint.message, "Check [sensor].")
    quantity = declared_quantity(sensor)
    if not (means := [mean for kind, mean in held.readings.items() if quantity in (None, kind)]):
        return Finding("sensor", "skip", "the daemon holds this line, and has no reading yet")
    together = ", from all of its sensors" if len(running.sensors) > 1 else ""
    values = " and ".join(map(value_text, means))
    return Finding("sensor", "ok", f"the daemon reads {values}{together}")


def _is_same_path(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)


def _in_own_process(test: _Test) -> Finding:
    environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    with suppress(subprocess.SubprocessError, OSError, msgspec.DecodeError):
        ended = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=msgspec.json.encode(test),
            stdout=subprocess.PIPE,
            env=environment,
            timeout=_TIME_LIMIT,
        )
        return msgspec.json.decode(ended.stdout, type=Finding)
    return Finding(_CHECK_NAMES[test.table], "fail", "the test did not finish", "Try it again.")


def _check(test: _Test) -> Finding:
    from sunahead.doctor.position import check_position
    from sunahead.doctor.single import check_broker_of, check_camera_of, check_sensor_of

    site, folder = test.site, Path(test.folder)
    if test.table == "camera":
        return check_camera_of(site, folder)[0]
    if test.table == "sensor":
        return check_sensor_of(site, test.index, folder, _SENSOR_WAIT)
    return check_broker_of(site, folder) if test.table == "mqtt" else check_position(site)


def _main() -> None:
    """Read a test from standard input and write its finding, giving way to the daemon."""
    with suppress(OSError, AttributeError):
        os.nice(10)
        Path("/proc/self/oom_score_adj").write_text("1000")
    # The daemon may restart in the meantime, and would then no longer end this process.
    deadline = threading.Timer(_TIME_LIMIT, os._exit, [1])
    deadline.daemon = True
    deadline.start()
    test = msgspec.json.decode(sys.stdin.buffer.read(), type=_Test)
    sys.stdout.buffer.write(msgspec.json.encode(_check(test)))


if __name__ == "__main__":
    _main()

"""Making outlooks from a folder, once or whenever a newer frame arrives in it."""

import logging
import math
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically
from sunahead.core.forecast import forecast_json
from sunahead.core.times import iso
from sunahead.outputs.mqtt import Connection
from sunahead_workstation.satellite.animation import gif
from sunahead_workstation.satellite.imagery.archive import Archive, satellite_files
from sunahead_workstation.satellite.motion.forecasts import BlurTuner
from sunahead_workstation.satellite.payload import VALID_FOR, compose
from sunahead_workstation.satellite.station.forecast import station_forecast

if TYPE_CHECKING:
    from sunahead_workstation.satellite.networks.trained import SatelliteModel

log = logging.getLogger(__name__)

# The leads in minutes, unless a model brings its own.
LEADS = tuple(range(30, 301, 30))
# The seconds between two looks at a watched folder. A file must stay unchanged for this long.
POLL = 1.0


@dataclass(frozen=True)
class OutlookOutputs:
    """Where outlooks go. With no `json` file, each is a line on standard output."""

    json: Path | None
    animation: Path | None
    link: Connection | None


class OutlookIssuer:
    """Issues the outlook of an archive's newest frame."""

    def __init__(
        self, archive: Archive, model: "SatelliteModel | None", outputs: OutlookOutputs
    ) -> None:
        self.archive, self._model, self._outputs = archive, model, outputs
        self._blur = BlurTuner(archive, model.design.leads if model else LEADS)

    def issue(self, *, wait: bool) -> None:
        """Forecast from the newest frame, and send the outlook to every output.

        With `wait`, this fails unless the broker takes the outlook. Otherwise an outlook that is
        still valid is sent when the broker comes back.
        """
        archive, outputs, newest = self.archive, self._outputs, self.archive.times[-1]
        forecast = station_forecast(archive, newest, self._blur, self._model)
        outlook = compose(archive, newest, forecast, time.time())
        payload, until = forecast_json(outlook), time.monotonic() + VALID_FOR
        if outputs.link and wait:
            outputs.link.publish_and_wait("outlook", payload)
        elif outputs.link:
            outputs.link.publish(
                "outlook", payload, lambda: 0 if time.monotonic() < until else math.inf
            )
        if outputs.json:
            write_atomically(outputs.json, payload + b"\n")
        else:
            sys.stdout.buffer.write(payload + b"\n")
            sys.stdout.flush()
        if outputs.animation:
            write_atomically(outputs.animation, gif(archive.crop, forecast, outlook))
        log.info(
            "Issued the outlook of %s%s.",
            iso(newest),
            "".join(f", {f}" for f in outlook.flags),
        )


def watch(folder: Path, issuer: OutlookIssuer, stop: threading.Event) -> None:
    """Issue an outlook for each newer frame that arrives in a folder, until `stop` is set.

    A file is read once it has stopped changing, and again if it changes after that.
    """
    archive, seen, read = issuer.archive, _versions(folder), dict[Path, tuple[int, int]]()
    issued, last_error = 0, ""
    log.info("Watching %s.", folder)
    while not stop.wait(POLL):
        try:
            before, seen = seen, _versions(folder)
            read = {path: version for path, version in read.items() if path in seen}
            for path, version in seen.items():
                if before.get(path) == version != read.get(path) and not stop.is_set():
                    read[path] = version
                    archive.add(path)
            if archive.times and archive.times[-1] > issued and not stop.is_set():
                issued = archive.times[-1]
                issuer.issue(wait=False)
            last_error = ""
        except (InputError, OSError) as error:
            if str(error) != last_error:
                log.warning("%s The watch goes on.", last_error := str(error))


def _versions(folder: Path) -> dict[Path, tuple[int, int]]:
    """Return each satellite file's size and time of last change."""
    versions = {}
    for path in satellite_files(folder):
        try:
            status = path.stat()
        except OSError:  # it has just been moved away
            continue
        versions[path] = status.st_size, status.st_mtime_ns
    return versions

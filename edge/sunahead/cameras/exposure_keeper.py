"""Choosing a Raspberry Pi camera's fixed exposure from its first sunny hours, and keeping it.

An exposure that followed the sky would hide the very changes that are forecast. So it changes only
when it is first chosen, when the frames are of no use, and at a dawn if the seasons demand it.
"""

import logging
import math
from collections import deque
from pathlib import Path
from typing import Annotated

import msgspec

from sunahead.cameras.job import FIRST_EXPOSURE_US, Job
from sunahead.config.site import Camera
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import (
    KIB,
    read_text,
    require_format,
    write_atomically,
    write_keeping_earlier,
)
from sunahead.core.frame import Frame
from sunahead.core.frame_limits import ExposureSource
from sunahead.core.times import DAY, HOUR, MINUTE
from sunahead.imaging.exposure import light_factor, light_gathered
from sunahead.imaging.frame_check import ExposureStats, FrameCheck

log = logging.getLogger(__name__)

FORMAT = 1

# The grey level for the 95th percentile of a sunny sky. Its median is 168 to 241 in the recordings
# of real cameras that the forecast is tested on. More would clip bright cloud, and less adds noise.
_TARGET_LEVEL = 195
_MIN_ELEVATION = 10.0  # Degrees. Under a lower sun, the sky is too dim to go by.
# The sun is out if something is white, or has this many times the light of the bright sky.
_WHITE_LEVEL, _MIN_SUN_CONTRAST = 250, 4.0
_MAX_EXPOSURE_US = 20_000  # No lens needs more by day. A covered one would ask for ever more.
# The first choice waits for this many sunny minutes. Fewer would rest on one kind of cloud.
_FIRST_SAMPLES = 120
# After that, a frame is metered every few minutes, and the last 20 sunny hours are reviewed at
# dawn. The exposure changes only if it is wrong by this factor and a week old, or by its square.
_REVIEW_STEP, _REVIEW_SAMPLES, _REVIEW_FACTOR, _REVIEW_AGE = 5 * MINUTE, 240, 2.0, 7 * DAY
_NIGHT = 2 * HOUR  # A gap between metered frames that is this long has ended their sequence.
# A sky is of no use with this share white, or under this grey level. The exposure then changes by
# a factor at once, after some seconds. One that was chosen is given far longer, since a storm or
# snow on the dome passes.
_BLOWN_SHARE, _DARK_LEVEL, _RESCUE_FACTOR = 0.3, 40, 4.0
_SEARCH_PATIENCE, _BLOWN_PATIENCE, _DARK_PATIENCE = 2 * MINUTE, 30 * MINUTE, 4 * HOUR


class _StoredExposure(msgspec.Struct):
    """The file. The exposure is for the stated gain, and `chosen_at` is in seconds since 1970."""

    format: int
    exposure_us: Annotated[int, msgspec.Meta(ge=1, le=_MAX_EXPOSURE_US)]
    gain: Annotated[float, msgspec.Meta(ge=1, le=32)]
    chosen_at: int


def exposure_path(state: Path) -> Path:
    """Return where the exposure is kept for a site with this state file."""
    return state.with_name(f"{state.stem}.exposure.json")


class ExposureKeeper:
    """Holds the exposure of a Pi camera whose site file states none, and stores it at `path`.

    `source` says where the exposure comes from, and is None for a camera that sets its own.
    """

    def __init__(self, job: Job, path: Path | None) -> None:
        self._path, self._gain = path, job.gain or 1.0
        self._exposure_us, self._chosen_at = FIRST_EXPOSURE_US, 0.0
        self._samples: deque[float] = deque(maxlen=_REVIEW_SAMPLES)  # Ideal exposures, in µs.
        self._metered_at = -math.inf
        self._useless_for = 0.0  # Seconds: positive while blown out, and negative while dark.
        self._check: tuple[Camera, Array | None, FrameCheck] | None = None
        self._write = write_atomically
        self.source: ExposureSource | None = "site_file" if job.exposure_us else None
        if job.kind == "picamera" and not job.exposure_us:
            self.source = "searching"
            self._restore()

    def applied_to(self, job: Job) -> Job:
        """Return the job with the exposure that is now in force."""
        is_ours = self.source in ("searching", "chosen")
        return job._replace(exposure_us=self._exposure_us) if is_ours else job

    def observe(self, frame: Frame, elevation: float, camera: Camera, mask: Array | None) -> None:
        """Take in a minute's newest frame, even a flagged one. The sun's `elevation` is in °."""
        used_us, since = light_gathered(frame.exposure) / self._gain, frame.time - self._metered_at
        step = _REVIEW_STEP if self.source == "chosen" else MINUTE
        if self.source not in ("searching", "chosen") or math.isnan(used_us):
            return
        if since > _NIGHT and self.source == "chosen":
            self._review(frame.time)
        if elevation < _MIN_ELEVATION or 0 <= since < step - MINUTE / 2:
            return
        self._metered_at = frame.time
        stats = self._measure(frame, camera, mask)
        if self._is_useless(stats, used_us, step):
            return
        peak = float(frame.rgb[..., 1].max())
        if peak >= _WHITE_LEVEL or light_factor(stats.bright, peak) >= _MIN_SUN_CONTRAST:
            self._samples.append(used_us * light_factor(stats.bright, _TARGET_LEVEL))
        if self.source == "searching" and len(self._samples) >= _FIRST_SAMPLES:
            self._choose(frame.time, "from the first two sunny hours")

    def _measure(self, frame: Frame, camera: Camera, mask: Array | None) -> ExposureStats:
        camera = msgspec.structs.replace(camera, size=camera.size or frame.size)
        if self._check is None or self._check[0] != camera or self._check[1] is not mask:
            self._check = camera, mask, FrameCheck(camera, mask)
        return self._check[2].measure(frame.rgb)

    def _is_useless(self, stats: ExposureStats, used_us: float, step: float) -> bool:
        """Return whether a frame is blown out or dark, and change the exposure if that has lasted.

        While the search is on, a sky whose bright part is white counts as blown out, since it does
        not show by how much.
        """
        searching = self.source == "searching"
        blown = stats.white > _BLOWN_SHARE or (searching and stats.bright >= _WHITE_LEVEL)
        if not blown and stats.bright >= _DARK_LEVEL:
            self._useless_for = 0.0
            return False
        lasted = self._useless_for
        self._useless_for = max(lasted, 0) + step if blown else min(lasted, 0) - step
        patience = _SEARCH_PATIENCE if searching else _BLOWN_PATIENCE if blown else _DARK_PATIENCE
        factor = _RESCUE_FACTOR if stats.white > _BLOWN_SHARE or not blown else _RESCUE_FACTOR / 2
        wanted = _within_limits(used_us / factor if blown else used_us * factor)
        if abs(self._useless_for) >= patience and wanted != self._exposure_us:
            message = "The sky is %s at an exposure of %d µs, so %d µs is tried."
            log.warning(message, "blown out" if blown else "too dark", self._exposure_us, wanted)
            if not searching:
                self._samples.clear()
            self._exposure_us, self._useless_for, self.source = wanted, 0.0, "searching"
        return True

    def _review(self, now: float) -> None:
        """Choose again if the last sunny hours show that the exposure is far out."""
        if len(self._samples) == _REVIEW_SAMPLES:
            error = abs(math.log(self._ideal() / self._exposure_us, _REVIEW_FACTOR))
            if error >= (1 if abs(now - self._chosen_at) >= _REVIEW_AGE else 2):
                self._choose(now, f"in place of {self._exposure_us} µs, as the sky has changed")

    def _ideal(self) -> int:
        return _within_limits(sorted(self._samples)[len(self._samples) // 2])

    def _choose(self, now: float, reason: str) -> None:
        """Put the samples' exposure in force, and store it."""
        self._exposure_us, self._chosen_at, self.source = self._ideal(), now, "chosen"
        self._samples.clear()
        log.info("Chose an exposure of %d µs, %s.", self._exposure_us, reason)
        stored = _StoredExposure(FORMAT, self._exposure_us, self._gain, int(now))
        try:
            if self._path:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._write(self._path, msgspec.json.encode(stored))
                self._write = write_atomically
        except OSError as error:
            log.warning("%s: the exposure is not stored (%s).", self._path, error.strerror)

    def _restore(self) -> None:
        """Take up the stored exposure. An unusable file is set aside at the next choice."""
        try:
            if not (self._path and self._path.exists()):
                return
            require_format(text := read_text(self._path, 4 * KIB), FORMAT)
            stored = msgspec.json.decode(text, type=_StoredExposure)
        except (InputError, OSError, RecursionError, msgspec.DecodeError) as error:
            log.warning("%s: the exposure will be chosen anew, as %s", self._path, error)
            self._write = write_keeping_earlier
            return
        self._exposure_us = _within_limits(stored.exposure_us * stored.gain / self._gain)
        self._chosen_at, self.source = stored.chosen_at, "chosen"
        log.info("Keeping the exposure of %d µs that was chosen earlier.", self._exposure_us)


def _within_limits(exposure_us: float) -> int:
    return min(max(round(exposure_us), 1), _MAX_EXPOSURE_US)

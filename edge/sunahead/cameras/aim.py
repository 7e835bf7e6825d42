"""Frames for someone who aims or focuses the camera, taken between those of the forecasts."""

import math
import threading

import numpy as np

from sunahead.cameras.capture import NO_FRAME_IN_TIME
from sunahead.cameras.job import Job, Shot
from sunahead.cameras.shared import SharedCamera
from sunahead.core.errors import InputError
from sunahead.imaging.decoding import decode_frame, image_size
from sunahead.imaging.exposure import light_factor, light_gathered

BUSY = "it is taking a frame for the forecast. The picture follows in a moment."

# All of these are in seconds. Aiming is over when no frame has been asked for for this long.
_IDLE_TIMEOUT = 10.0
_CAPTURE_TIMEOUT = 30.0
# A shot is taken to need this long until one has been timed, and then its own time with a margin.
_FIRST_DURATION, _MARGIN = 2.0, 0.5
# The exposure stays while the frame's bright part is within these grey levels, so that the picture
# is the forecast's own by day and does not flicker. Otherwise it is set to give the target.
_DARKEST, _TARGET = 60, 170
_WHITE, _MAX_WHITE_SHARE = 250, 0.35
_MAX_STEP = 64.0  # A black frame does not tell how much more light it needs.
_MAX_EXPOSURE_US, _MAX_GAIN = 100_000, 16.0  # More would smear a hand-held picture, or be noise.
_MAX_TRIES = 3
_METERED_SIDE = 256


class Aim:
    """Borrows the camera for full-size shots, and lets it rest when no more are asked for."""

    def __init__(self, camera: SharedCamera) -> None:
        self._camera, self._lock = camera, threading.Lock()
        self._timer: threading.Timer | None = None
        self._last: tuple[Shot, float] | None = None  # With the time at which it came.
        self._light: float | None = None  # Microseconds times gain, in place of the job's.
        self._duration = _FIRST_DURATION

    @property
    def active(self) -> bool:
        """Whether a shot has been asked for lately."""
        return self._timer is not None

    def shot(self, job: Job) -> Shot | str:
        """Return a shot, or why there is none. While a forecast has the camera, it is the last one.

        Callers take turns. An exposure that sunahead sets is changed until the frame shows
        something, for these shots only.
        """
        with self._lock:
            self._restart_timer()
            outcome = self._well_exposed(job._replace(seen=None, aiming=True))
            self._restart_timer()
            now = self._camera.monotonic()
            if isinstance(outcome, Shot):
                self._last = outcome, now
            elif outcome is None and (last := self._last):
                return last[0]._replace(age=last[0].age + now - last[1])
            else:
                self._last = None
            return outcome or BUSY

    def end(self) -> None:
        """Forget the aiming, and close the camera unless forecasts are using it."""
        with self._camera.lock:
            if self._timer:
                self._timer.cancel()
            self._timer = self._last = self._light = None
            self._duration = _FIRST_DURATION
            if self._camera.free_until == math.inf:
                self._camera.close()

    def _restart_timer(self) -> None:
        with self._camera.lock:
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_TIMEOUT, self._end_if_idle)
            self._timer.daemon = True
            self._timer.start()

    def _end_if_idle(self) -> None:
        if not self._lock.locked():
            self.end()

    def _well_exposed(self, job: Job) -> Shot | str | None:
        """Take shots until one needs no other exposure, and return the last."""
        outcome = self._take(job)
        for _ in range(_MAX_TRIES - 1):
            try:
                if not (isinstance(outcome, Shot) and self._adjust_light(outcome)):
                    break
            except InputError as error:
                return str(error)
            outcome = self._take(job) or outcome
        return outcome

    def _take(self, job: Job) -> Shot | str | None:
        """Take one shot at the aiming exposure. None means that a forecast needs the camera."""
        if light := self._light:
            exposure_us = min(max(round(light), 1), _MAX_EXPOSURE_US)
            job = job._replace(exposure_us=exposure_us, gain=max(1.0, light / exposure_us))
        reply = self._camera.borrow(job, 1.25 * self._duration + _MARGIN)
        if reply is None or isinstance(reply, str):
            return reply
        if not reply.done.wait(_CAPTURE_TIMEOUT):
            self._camera.cancel(reply)
            return NO_FRAME_IN_TIME
        if isinstance(reply.outcome, Shot) and not reply.cold:
            self._duration = reply.finished_at - reply.started_at
        return reply.outcome

    def _adjust_light(self, shot: Shot) -> bool:
        """Choose the exposure of the next shot from this one, and return whether it is another."""
        image_size(shot.data)
        if math.isnan(used := light_gathered(shot.exposure)):
            return False
        levels = decode_frame(shot.data, _METERED_SIDE)[::4, ::4, 1]
        bright = float(np.quantile(levels, 0.95))
        if bright < _DARKEST:
            wanted = used * min(light_factor(bright, _TARGET), _MAX_STEP)
        elif (levels >= _WHITE).mean() > _MAX_WHITE_SHARE:
            wanted = used / 4
        else:
            return False
        before, self._light = self._light, min(wanted, _MAX_EXPOSURE_US * _MAX_GAIN)
        return self._light != before

"""A real camera. It is read in a process of its own, so it cannot hold up a forecast."""

import logging
import math
from typing import Literal, NamedTuple, Self

from sunahead.cameras.aim import Aim
from sunahead.cameras.capture import NO_FRAME_IN_TIME, Reply
from sunahead.cameras.exposure_keeper import ExposureKeeper
from sunahead.cameras.job import Job, Shot
from sunahead.cameras.leads import Leads
from sunahead.cameras.minute_frames import MinuteFrames, small_side
from sunahead.cameras.pace import FramePace
from sunahead.cameras.shared import STUCK, SharedCamera
from sunahead.config.site import Camera
from sunahead.core.errors import InputError
from sunahead.core.frame import Frame, FrameFault
from sunahead.core.times import DAY, MINUTE, Clock

log = logging.getLogger(__name__)

# The minutes that are skipped after 0, 1, 2 and more failures in a row, to spare a failing camera.
_BACKOFF_MINUTES = (0, 0, 0, 1, 2, 4)
# A capture that is due within this many seconds starts now, since a wait may end a little early.
_WAKE_TOLERANCE = 0.01

CameraState = Literal["ok", "resting", "failing", "stuck"]


class _Request(NamedTuple):
    """A capture under way. `final` marks a minute's last."""

    reply: Reply
    final: bool


class _Failure(NamedTuple):
    """Why a capture gave no frame. `nothing_new` means that the source only had no new image."""

    trouble: str
    flag: FrameFault = "frame_missing"
    nothing_new: bool = False
    state: CameraState = "failing"


class LiveCamera:
    """Takes a frame every `interval` seconds, and keeps track of the camera's health.

    Call `prepare` whenever it asks to be called, and `frame` on the minute. The minute's final
    capture has priority: the earlier ones are left out or killed where they could delay it. Frames
    are reduced in size as far as `geometry` allows. With `recorded`, each one comes with its file.
    `exposure` keeps a Pi camera's exposure, and learns from the frames that its owner shows it.
    """

    def __init__(
        self,
        job: Job,
        clock: Clock,
        geometry: Camera | None = None,
        interval: int = MINUTE,
        *,
        recorded: bool = False,
        exposure: ExposureKeeper | None = None,
    ) -> None:
        self._job, self._clock, self._recorded = job, clock, recorded
        self.geometry, self.exposure = geometry, exposure or ExposureKeeper(job, None)
        self._pace, self._taken, self._leads = FramePace(interval), MinuteFrames(), Leads()
        self._camera = SharedCamera(clock.monotonic)
        self._aim = Aim(self._camera)
        self._request: _Request | None = None
        self._size: tuple[int, int] | None = None  # That of the latest frame.
        self._failures = self._minutes_to_skip = 0
        self._frames: list[Frame] = []
        self.state: CameraState = "resting"
        self.trouble: str | None = None
        # The minute that is being prepared, and how it has gone so far.
        self._minute: int | None = None
        self._triggered = self._short = False  # A short minute has lost an earlier frame.
        self._failure: _Failure | None = None  # That of the final capture.
        self._slot = 0  # The intervals between the last capture that was due and the final one.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.rest()
        self._aim.end()
        self._camera.shut()

    @property
    def interval(self) -> int:
        """The seconds between frames at present, which is more than was asked for if need be."""
        return self._pace.interval

    @property
    def latest(self) -> Frame | None:
        """The frame that `frame` last returned, until it is released."""
        return self._frames[-1] if self._frames else None

    def aim_frame(self) -> Shot | str:
        """Return a full-size image for aiming the camera, or the reason why there is none.

        Any thread may call this, at any hour. It has no effect on forecasts or on `state`.
        """
        return self._aim.shot(self.exposure.applied_to(self._job))

    def prepare(self, minute: int) -> float:
        """Start any capture that is due, and return how many seconds before `minute` to call again.

        Zero means that nothing more is due before the minute.
        """
        with self._camera.lock:
            self._camera.reclaim(_WAKE_TOLERANCE)
            lead, cold_lead = self._start_what_is_due(minute), self._leads.needed(cold=True)
            if not lead:
                next_due = minute + max(0.0, self.interval - self._lead())
            elif minute - self._clock.now() - _WAKE_TOLERANCE > cold_lead:
                # That is the last moment at which a process that has died can be replaced.
                lead = max(lead, cold_lead)
                next_due = minute - lead
            else:
                next_due = -math.inf
            self._camera.free_until = next_due - self._wall_time(0.0)
        return lead

    def _start_what_is_due(self, minute: int) -> float:
        """Start any capture that is due, and return the lead of the next, or zero."""
        if minute != self._minute:
            self._drop_request()
            self._begin_minute(minute)
        self._collect(minute)
        remaining = minute - self._clock.now() - _WAKE_TOLERANCE
        if self._triggered:
            # A new process is given a long lead. If it was quick, it can take a fresher frame.
            has_time = self._camera.warm and remaining > self._lead()
            if self._failure or not has_time:
                return 0.0
            self._triggered, self._slot = False, 1
        if remaining <= self._final_lead(minute):
            self.trigger(minute)
            return 0.0
        if self.state != "ok":  # A camera must give a final frame before it is asked for more.
            return self._final_lead(minute)
        next_lead = self._take_earlier_frame(remaining)
        return max(next_lead, self._final_lead(minute))

    def trigger(self, minute: int) -> None:
        """Begin the minute's final capture, in place of any other, and return at once."""
        if minute != self._minute:
            self._begin_minute(minute)
        self._short |= self._drop_request()
        self._triggered = True
        if self._minutes_to_skip:
            self._minutes_to_skip -= 1
        else:
            self._failure = self._start(final=True)

    def rest(self) -> None:
        """Drop all frames and end the process, as at night or after a step of the clock."""
        self._drop_request()
        self._camera.free_until = math.inf
        if not self._aim.active:
            self._camera.close()
        self._begin_minute(None)
        self._frames = []
        if self.state == "ok":
            self.state = "resting"

    def frame(self, minute: int) -> Frame | FrameFault:
        """Return this minute's newest frame, or the flag that says why there is none."""
        if minute != self._minute:
            self._frames = []
            return "frame_missing"
        self._collect(minute)
        if (request := self._request) and request.final:
            self._leads.add(self._clock.monotonic() - request.reply.started_at, request.reply.cold)
            self._failure = _Failure(NO_FRAME_IN_TIME)
        self._drop_request()
        failure, short = self._failure, self._short or self._taken.overflowed
        self._frames = self._taken.take()
        if failure and failure.flag == "frame_unreadable":
            self._failures = 0  # The camera answers, so it needs no pause.
            self._set_state("failing", failure.trouble)
        elif failure and not (failure.nothing_new and self._frames):
            self._fail(failure.trouble, failure.state)
        elif self._frames:
            self._failures = 0
            self._set_state("ok", None)
        if self._frames:
            self._size, short = self._frames[-1].size, short or self.state != "ok"
            self._pace.end_minute(short=short, needed=self._leads.needed(cold=False))
        if minute % DAY == 0:  # Even under a midnight sun, a driver's leaks then last only a day.
            self._camera.close()
        self._begin_minute(None)
        return self.latest or (failure.flag if failure else "frame_missing")

    def earlier_frames(self, minute: int) -> list[Frame]:
        """Return the frames that came before the one that `frame` returned, oldest first."""
        return self._frames[:-1]

    def release(self) -> list[Frame]:
        """Return the minute's frames, oldest first, and forget them to free their memory."""
        frames, self._frames = self._frames, []
        return frames

    def _begin_minute(self, minute: int | None) -> None:
        """Forget what has happened in the last minute."""
        self._minute = minute
        self._taken.take()
        self._triggered = self._short = False
        self._failure = None
        self._slot = MINUTE // self.interval

    def _lead(self) -> float:
        """Return how many seconds a capture that starts now must be given."""
        return self._leads.needed(cold=not self._camera.warm)

    def _final_lead(self, minute: int) -> float:
        """Return how many seconds before the minute its final capture must start.

        An earlier capture that overruns is given until a new process must start in its place.
        """
        if not (request := self._request):
            return self._lead()
        needed, reply = self._leads.needed, request.reply
        overdue_at = self._wall_time(reply.started_at) + needed(cold=reply.cold)
        return max(needed(cold=False), min(needed(cold=True), minute - overdue_at))

    def _take_earlier_frame(self, remaining: float) -> float:
        """Start an earlier capture if one is due, and return the lead of the next."""
        final_lead = self._leads.needed(cold=False)
        slot = max(1, math.ceil((remaining - final_lead) / self.interval))
        if slot < self._slot:
            self._slot = slot
            # The tolerance lets a capture through that needs exactly one interval.
            fits = self._lead() <= remaining - final_lead + 2 * _WAKE_TOLERANCE
            if self._request or not fits or self._start(final=False):
                self._short = True
        return final_lead + (self._slot - 1) * self.interval

    def _start(self, *, final: bool) -> _Failure | None:
        """Ask for a shot, from a new process if none is ready, or else return what is wrong."""
        side = None if self._recorded else small_side(self.geometry, self._size)
        job = self.exposure.applied_to(self._job)._replace(small_side=side)
        reply = self._camera.take(job)
        if isinstance(reply, str):
            return _Failure(reply, state="stuck" if reply == STUCK else "failing")
        self._request = _Request(reply, final)
        return None

    def _collect(self, minute: int) -> None:
        """Take in the outcome of the capture that was under way, if it has come."""
        request = self._request
        if request is None or (outcome := request.reply.outcome) is None:
            return
        self._request = None
        if isinstance(outcome, Shot):
            failure = self._keep(outcome, request, minute)
        else:
            failure = _Failure(outcome, nothing_new=request.reply.nothing_new)
        if request.final:
            self._failure = failure
        elif failure and not failure.nothing_new:
            self._short = True

    def _keep(self, shot: Shot, request: _Request, minute: int) -> _Failure | None:
        """Add a shot to the minute's frames, or return why it cannot be read."""
        reply = request.reply
        self._leads.add(reply.finished_at - reply.started_at, reply.cold)
        self._job = self._job._replace(seen=shot.mark)
        taken = self._wall_time(reply.finished_at) - shot.age
        try:
            if taken <= minute:  # If the cycle is late, it may not use a frame from its future.
                self._taken.add(taken, shot, self.geometry, final=request.final)
        except InputError as error:
            return _Failure(str(error), "frame_unreadable")
        return None

    def _drop_request(self) -> bool:
        """Kill the capture that is under way, and return whether there was one."""
        request, self._request = self._request, None
        if request:
            self._camera.cancel(request.reply)
        return request is not None

    def _wall_time(self, monotonic: float) -> float:
        """Convert a time on the monotonic clock to seconds since 1970."""
        return self._clock.now() - (self._clock.monotonic() - monotonic)

    def _fail(self, trouble: str, state: CameraState) -> None:
        """Record a failed capture, and back off if it is one of several in a row."""
        self._set_state(state, trouble)
        self._failures += 1
        if self._job.kind != "folder":  # Reading a folder strains no device, so it needs no pause.
            self._minutes_to_skip = _BACKOFF_MINUTES[min(self._failures, len(_BACKOFF_MINUTES) - 1)]

    def _set_state(self, state: CameraState, trouble: str | None) -> None:
        if trouble and trouble != self.trouble:
            log.warning("The camera failed: %s", trouble)
        elif self.trouble and not trouble:
            log.info("The camera works again.")
        self.state, self.trouble = state, trouble

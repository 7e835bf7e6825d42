"""The `Nowcaster`, through which the Python API, the daemon and every command forecast."""

import math
import sys
from datetime import datetime
from pathlib import Path

from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.errors import InputError
from sunahead.core.files import MIB
from sunahead.core.forecast import Forecast
from sunahead.core.frame import Frame, FrameFault
from sunahead.core.reading import Quantity, Reading, ReadingFault
from sunahead.core.times import HOUR, MINUTE, iso, minute_ending
from sunahead.imaging.decoding import read_mask
from sunahead.pipeline.arguments import (
    PathArgument,
    checked_flag,
    checked_number,
    checked_path,
    checked_rgb,
    checked_time,
)
from sunahead.pipeline.engine import Engine
from sunahead.pipeline.inbox import Inbox
from sunahead.pipeline.payload import compose
from sunahead.pipeline.state_file import StateFile
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.model import Model, load_model
from sunahead.solar.sun import SunTable

# Past either limit, the oldest waiting minutes are worked off, so that memory stays bounded.
MAX_WAITING_MINUTES = 1440
MAX_WAITING_BYTES = 256 * MIB


class Nowcaster:
    """Forecasts one site from the frames and readings that are pushed into it.

    `site` comes from `load_site`. `model` is the folder of a bundle to use in place of the default
    model. `state` is a file of what has been learned on site: it is read now if it exists, and
    written by `save_state`.

    Frames must come in time order, and so must readings. A forecast uses only those stamped no
    later than its own minute. Wrong input raises `InputError` and changes nothing. An instance is
    for one thread at a time.
    """

    _state_file: StateFile | None = None

    def __init__(
        self, site: Site, *, model: PathArgument | None = None, state: PathArgument | None = None
    ) -> None:
        if not isinstance(site, Site):
            raise InputError("site must be what sunahead.load_site() returns.")
        bundle = None if model is None else open_bundle(checked_path("model", model))
        loaded = load_model(bundle or open_bundle()) if site.camera else None
        mask = read_mask(site.camera, Path("site.toml")) if site.camera else None
        self._start(Engine(site, sun_table_for(site), loaded, mask))
        if state is not None:
            self._state_file = StateFile(checked_path("state", state), self._engine)
            self._state_file.restore()

    def _start(self, engine: Engine) -> None:
        self._engine, self._inbox = engine, Inbox()
        self._latest: IndexForecast | None = None
        self._last_times = {"frame": -math.inf, "reading": -math.inf}

    def add_frame(self, time: datetime, rgb: Array) -> None:
        """Push in the frame taken at `time`: uint8, (height, width, 3), in R, G, B order."""
        if self._engine.site.camera is None:
            raise InputError("the site file has no [camera], so frames cannot be used. Add it.")
        pixels = checked_rgb(rgb)
        seconds = self._advance("frame", time)
        self._inbox.add_frame(minute_ending(seconds), Frame(seconds, pixels))
        self._limit_backlog()

    def add_reading(
        self,
        time: datetime,
        ghi: float | None = None,
        power_kw: float | None = None,
        curtailed: bool = False,
    ) -> None:
        """Push in GHI in W/m², plant power in kW, or both. NaN stands for a missing value.

        `time` is that of a sample, or the end of the interval of a mean. `curtailed` says that the
        plant was being held below its available power.
        """
        given: dict[Quantity, float | None] = {"ghi": ghi, "power_kw": power_kw}
        values = {q: checked_number(q, value) for q, value in given.items() if value is not None}
        curtailed = checked_flag("curtailed", curtailed)
        if not values:
            raise InputError("a reading needs ghi, power_kw or both.")
        if "power_kw" in values and self._engine.site.plant is None:
            raise InputError("power_kw needs the plant's size. Add [plant] to the site file.")
        seconds = self._advance("reading", time)
        self._engine.sensors.expected = True
        for quantity, value in values.items():
            if not math.isnan(value):
                reading = Reading(seconds, quantity, value, curtailed and quantity == "power_kw")
                self._inbox.add_reading(minute_ending(seconds), reading)
        self._limit_backlog()

    def forecast(self, minute: datetime) -> Forecast:
        """Return the forecast issued at `minute`, which must be a whole minute.

        Minutes that were skipped since the last call are worked through first, so the result does
        not depend on how often this is called. Asking for the same minute again returns the same.
        """
        seconds = checked_time("minute", minute)
        if seconds % MINUTE:
            raise InputError(
                f"minute {minute} is not a whole minute. Use .replace(second=0, microsecond=0)."
            )
        if self._latest and seconds < self._latest.minute:
            raise InputError(
                f"minute {iso(seconds)} is before {iso(self._latest.minute)}, which has already "
                "been forecast. Time cannot go backward; start a new Nowcaster."
            )
        return compose(self._engine.site, self._engine.model_name, self._run_to(int(seconds)))

    def save_state(self) -> None:
        """Write what has been learned to the `state` file, whole or not at all."""
        if self._state_file is None:
            raise InputError("there is no file to save to. Give Nowcaster a state= path.")
        try:
            self._state_file.write()
        except OSError as error:
            path = self._state_file.path
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from error

    def _advance(self, kind: str, time: datetime) -> float:
        """Check that a frame's or a reading's time does not go backward, and return it."""
        seconds = checked_time("time", time)
        if seconds < self._last_times[kind]:
            raise InputError(
                f"the {kind} of {iso(seconds)} is older than the last one, of "
                f"{iso(self._last_times[kind])}. Time cannot go backward; add {kind}s in order."
            )
        if self._latest and seconds <= self._latest.minute:
            raise InputError(
                f"the {kind} of {iso(seconds)} comes too late: {iso(self._latest.minute)} has "
                "already been forecast. Add a minute's inputs before asking for its forecast."
            )
        self._last_times[kind] = seconds
        return seconds

    def _limit_backlog(self) -> None:
        inbox = self._inbox
        while len(inbox) > MAX_WAITING_MINUTES or inbox.size > MAX_WAITING_BYTES:
            oldest = inbox.oldest()
            assert oldest is not None
            if oldest == minute_ending(max(self._last_times.values())):
                break  # More of this minute's inputs may still come.
            self._run_to(oldest)

    def _run_to(self, minute: int) -> IndexForecast:
        """Step through each minute up to this one. As in a replay, long gaps are jumped."""
        while not (self._latest and self._latest.minute == minute):
            target = min(self._inbox.oldest() or minute, minute)
            if self._latest and target - self._latest.minute <= HOUR:
                target = self._latest.minute + MINUTE
            self._step(target)
        return self._latest

    def _step(self, minute: int) -> IndexForecast:
        inputs = self._inbox.take(minute)
        frame = (inputs.frame or "frame_missing") if self._engine.wants_frame(minute) else None
        self._latest = self._engine.step(minute, frame, inputs.readings, inputs.earlier_frames)
        return self._latest


class ManagedNowcaster(Nowcaster):
    """The `Nowcaster` as the daemon and the commands drive it. It is not part of the public API.

    Their inputs are already checked, and can say why a frame or a reading is absent. They also
    guard the order of minutes themselves, since a device's clock may be set back.
    """

    def __init__(
        self, site: Site, sun: SunTable, model: Model | None = None, mask: Array | None = None
    ) -> None:
        self.engine = Engine(site, sun, model, mask)
        self._start(self.engine)

    def receive_frame(self, minute: int, frame: Frame | FrameFault) -> None:
        """Push in a frame of the minute that ends at `minute`, or the reason for its absence."""
        self._inbox.add_frame(minute, frame)

    def receive_reading(self, minute: int, reading: Reading | ReadingFault) -> None:
        """Push in a reading of the minute that ends at `minute`, or the reason for its absence."""
        self._inbox.add_reading(minute, reading)

    def index_forecast(self, minute: int) -> IndexForecast:
        """Forecast from that minute's inputs. Minutes that the caller has skipped stay skipped."""
        return self._step(minute)


def sun_table_for(site: Site) -> SunTable:
    """Make a sun table that keeps h5py out of this process, unless it is already loaded."""
    return SunTable(site, isolated="h5py" not in sys.modules)

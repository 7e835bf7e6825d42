"""Joining the page's views to the daemon, and keeping them up to date."""

import logging
from collections.abc import Callable
from typing import Protocol, Self

import msgspec

from sunahead.calibration.drawing import SunPath
from sunahead.calibration.live import Calibrator
from sunahead.core.forecast import Forecast
from sunahead.core.frame import Frame
from sunahead.core.health import Health
from sunahead.core.times import Age, solar_day
from sunahead.daemon.device import describe_device
from sunahead.daemon.setup import Setup, recording_folder
from sunahead.pipeline.engine import Engine
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.runtimes.store import ModelStore
from sunahead.solar.sun import SunTable
from sunahead.web.aim import AimSource, AimView
from sunahead.web.history.keeper import History
from sunahead.web.history.store import HistoryStore, history_folder
from sunahead.web.history_view import HistoryView
from sunahead.web.mask import MaskEditor
from sunahead.web.model_upload import ModelUpload
from sunahead.web.page import Page
from sunahead.web.playback import Playback
from sunahead.web.recording_downloads import RecordingDownloads
from sunahead.web.redaction import Redactor
from sunahead.web.routes import Routes
from sunahead.web.snapshot import SkyFrame, Snapshot, extend_history
from sunahead.web.spare_time import SpareTime
from sunahead.web.static_files import static_routes
from sunahead.web.support import SupportBundle

# Below this cloud cover no wind is drawn, since only specks on the dome would seem to move.
_MIN_COVER_FOR_WINDS = 0.03


class _View(Protocol):
    def routes(self) -> Routes: ...


class Shown(msgspec.Struct, frozen=True):
    """The running parts that the page shows. `calibrator` and `aim` are None without a camera.

    The functions are called on the page's threads. `now` and `monotonic` are the clock's.
    """

    engine: Engine
    sun: SunTable
    calibrator: Calibrator | None
    aim: AimSource | None
    broker_trouble: Callable[[], str | None]
    now: Callable[[], float]
    monotonic: Callable[[], float]


class Display:
    """Owns the page's views, and gives them each cycle's results. Leaving it stores the history.

    Only the cycle's thread may use the sun table and the engine, so all that the page needs of them
    is taken here. `refresh` is the seconds between a browser's requests for the status.
    """

    def __init__(self, setup: Setup, shown: Shown, refresh: float = 5.0) -> None:
        site, self._shown, self._spare_time = setup.site, shown, SpareTime()
        spare_time, store = self._spare_time, HistoryStore(history_folder(setup.state))
        self._page = page = Page(site.location, shown.calibrator, spare_time, refresh)
        self._history = history = History(store, shown.sun, shown.engine.without_camera)
        self._playback = Playback(spare_time)
        self._path: tuple[int, SunPath] | None = None  # With the solar day that it is for.

        models = ModelStore(setup.state)
        facts: dict[str, Callable[[], object]] = {"device": describe_device, "models": models.index}
        redactor = Redactor(site, setup.config.parent)
        self._support = SupportBundle(page, history, redactor, facts, shown.now, spare_time)
        recording = recording_folder(site, setup.config, setup.state) if site.recording else None
        self._views: list[_View] = [
            page,
            self._playback,
            self._support,
            HistoryView(history, shown.now, spare_time),
            RecordingDownloads(recording, site.location.id, history.time, spare_time),
        ]
        if shown.calibrator and shown.aim:
            aim = AimView(shown.aim, shown.calibrator, shown.monotonic)
            editor = MaskEditor(
                setup.changes, setup.state, shown.calibrator, page.newest_frame, aim, spare_time
            )
            self._views += [aim, editor]
        if setup.models:
            self._views.append(ModelUpload(models, setup.models.install))

    def __enter__(self) -> Self:
        logging.getLogger("sunahead").addHandler(self._support.log)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("sunahead").removeHandler(self._support.log)
        self._history.save()

    def routes(self) -> Routes:
        """Return the handlers of every view, and of the page's own files."""
        routes = dict(static_routes())
        for view in self._views:
            routes |= view.routes()
        return routes

    def store_history(self) -> bool:
        """Store the history's closed hours with one write, and return whether there were any."""
        return self._history.store_closed_hours()

    def cycle_begins(self) -> None:
        """Hold the page's heavier work back until the next call of `show`."""
        self._spare_time.cycle_begins()

    def show(
        self,
        health: Health,
        forecasts: tuple[IndexForecast, Forecast] | None,
        frame: Frame | None,
        age: Age,
    ) -> None:
        """Replace the page's snapshot with this minute's results, and add them to the history.

        `forecasts` is the same forecast as a clear-sky index and as published, or None if there is
        none. Without a new frame, the page keeps showing the last one.
        """
        self._spare_time.cycle_ends()
        previous, forecast = self._page.snapshot, None
        last_hour, sky = (previous.history, previous.sky) if previous else ((), None)
        if forecasts:
            index_forecast, forecast = forecasts
            last_hour = extend_history(last_hour, index_forecast, forecast)
            sky = self._take_frame(frame, index_forecast) if frame else sky
        broker_trouble = self._shown.broker_trouble
        self._page.snapshot = Snapshot(health, forecast, age, broker_trouble, last_hour, sky)
        if forecasts:
            self._history.add(*forecasts)

    def _take_frame(self, frame: Frame, forecast: IndexForecast) -> SkyFrame:
        """Keep a frame for the playback, and return it with what the status view draws on it."""
        shown, longitude = self._shown, self._shown.sun.site.location.longitude
        sun, day = shown.sun.sun(frame.time), solar_day(frame.time, longitude)
        if self._path is None or self._path[0] != day:
            self._path = day, SunPath.of(shown.sun, frame.time, longitude)
        if shown.calibrator:
            used = forecast.frame_at == frame.time
            cloud, cover = (shown.engine.cloud, forecast.cloud_cover) if used else (None, None)
            self._playback.add(frame, shown.calibrator.camera, sun, cloud, cover)
        cloudy = (forecast.cloud_cover or 0) > _MIN_COVER_FOR_WINDS
        return SkyFrame(frame, sun, self._path[1], forecast.winds if cloudy else ())

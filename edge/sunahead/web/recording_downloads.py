"""Downloading a day of the site's recording."""

from datetime import date
from http import HTTPStatus
from pathlib import Path

from sunahead.recording.archive import recorded_days, zipped
from sunahead.recording.journal import MARKER
from sunahead.web.history.site_time import SiteTime
from sunahead.web.history_view import asked_date
from sunahead.web.routes import Refusal, Reply, Request, Route, Routes
from sunahead.web.spare_time import SpareTime


class RecordingDownloads:
    """Hands out the days of the recording in `folder`, which is None if there is none."""

    def __init__(
        self, folder: Path | None, site_id: str, time: SiteTime, spare_time: SpareTime
    ) -> None:
        self._folder, self._site_id = folder, site_id
        self._time, self._spare_time = time, spare_time

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {
            ("GET", "/page/recording"): self._days,
            ("GET", "/page/recording.zip"): Route(self._zip),
        }

    def _days(self) -> Reply:
        return Reply.json({"on": self._folder is not None, "days": self._recorded_days()})

    def _zip(self, request: Request) -> Reply:
        day = asked_date(request)
        if not self._folder or day not in self._recorded_days():
            raise Refusal(HTTPStatus.NOT_FOUND, f"Nothing was recorded on {day}.")
        body = self._spare_time.download(zipped(self._folder, *self._time.span(day)))
        return Reply("application/zip", body, filename=f"{self._site_id}-{day}.zip")

    def _recorded_days(self) -> list[date]:
        """List the site's days that the recording holds, newest first."""
        # Only a folder that the daemon itself has filled is handed out.
        if not (self._folder and (self._folder / MARKER).exists()):
            return []
        with self._spare_time.turn():
            days = recorded_days(self._folder, lambda time: self._time.local(time).date())
        return sorted(days, reverse=True)

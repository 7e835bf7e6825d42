"""The support bundle: what someone far away needs to find a fault, and no secret.

It is put together from a list of things that are known to be safe. No file of the user's is copied,
and nothing of the environment.
"""

import io
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping

import msgspec

from sunahead.core.errors import InputError
from sunahead.core.times import iso
from sunahead.web.history.export import days_csv
from sunahead.web.history.keeper import History
from sunahead.web.page import Page
from sunahead.web.redaction import Redactor
from sunahead.web.routes import Reply, Routes
from sunahead.web.spare_time import SpareTime

# The newest log records are kept, each cut to this many characters, which bounds their memory.
_MAX_RECORDS, _MAX_RECORD_LENGTH = 200, 2000


class RecentLog(logging.Handler):
    """Keeps the newest lines of the log in memory, already cleaned."""

    def __init__(self, redactor: Redactor) -> None:
        super().__init__(logging.INFO)
        self._redactor = redactor
        self.lines: deque[str] = deque(maxlen=_MAX_RECORDS)

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a record. It is cleaned before it is cut, since half a secret would not be found."""
        try:
            text = self._redactor.text(self.format(record))
            if len(text) > _MAX_RECORD_LENGTH:  # A traceback names its cause at the end.
                quarter = _MAX_RECORD_LENGTH // 4
                text = f"{text[:quarter]}\n...{text[-3 * quarter :]}"
            self.lines.append(f"{iso(record.created)} {record.levelname} {text}\n")
        except Exception:
            self.handleError(record)


class SupportBundle:
    """Makes the bundle when it is asked for. `log` must be added to a logger.

    Each of `facts` returns something that is stored as JSON under its name.
    """

    def __init__(
        self,
        page: Page,
        history: History,
        redactor: Redactor,
        facts: Mapping[str, Callable[[], object]],
        now: Callable[[], float],
        spare_time: SpareTime,
    ) -> None:
        self._page, self._history, self._redactor, self._now = page, history, redactor, now
        self._facts = {"site": lambda: history.site, "status": page.status, **facts}
        self._spare_time, self.log = spare_time, RecentLog(redactor)

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {("GET", "/page/support.zip"): self._zip}

    def _zip(self) -> Reply:
        import zipfile

        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in self._files():
                archive.writestr(name, data)
        day = self._history.time.local(self._now()).date()
        filename = f"{self._history.site.location.id}-support-{day}.zip"
        return Reply("application/zip", content.getvalue(), filename=filename)

    def _files(self) -> Iterator[tuple[str, bytes]]:
        for name, fact in self._facts.items():
            try:
                value = fact()
            except InputError as error:  # A damaged file is just what support wants to know of.
                value = str(error)
            cleaned = msgspec.json.encode(self._redactor.data(value))
            yield f"{name}.json", msgspec.json.format(cleaned)
        yield "log.txt", "".join(list(self.log.lines)).encode(errors="replace")
        days = b"".join(self._spare_time.download(days_csv(self._history, self._now())))
        yield "days.csv", days
        # The frame is drawn anew, so that none of the camera's own metadata goes with it.
        if picture := self._page.sky_picture():
            yield "sky.jpg", picture

"""Uploading a model bundle, and going back to the one before."""

import os
import shutil
import threading
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path

from sunahead.core.errors import InputError
from sunahead.core.files import MIB
from sunahead.recording.recorder import RESERVE
from sunahead.runtimes.store import InstalledModels, ModelStore
from sunahead.web.routes import Refusal, Reply, Request, Route, Routes

# This limits the zip and what it unpacks to, and is over ten times the default bundle. A larger one
# would strain a small board's memory, and can still be installed from the command line.
MAX_BYTES = 64 * MIB
_SECONDS = 600  # An upload may take this long, which allows for a weak Wi-Fi signal.


class ModelUpload:
    """Passes an uploaded zip to `install`, which checks it and puts it on trial."""

    def __init__(self, store: ModelStore, install: Callable[[Path, int], InstalledModels]) -> None:
        self._store, self._install, self._lock = store, install, threading.Lock()

    def routes(self) -> Routes:
        """Return the handlers by method and path."""
        return {
            ("GET", "/page/model"): lambda: _described(self._store.index()),
            ("POST", "/page/model"): Route(self._upload, MAX_BYTES, _SECONDS),
            ("POST", "/page/model/rollback"): self._roll_back,
        }

    def _upload(self, request: Request) -> Reply:
        if not self._lock.acquire(blocking=False):
            raise Refusal(HTTPStatus.CONFLICT, "Another upload is running. Wait for it to end.")
        # It goes to the card, since a small board's /tmp is memory. The name is fixed, so that what
        # a power cut leaves is replaced by the next upload.
        path = self._store.folder.with_suffix(".upload.zip")
        try:
            self._receive(request, path)
            return _described(self._install(path, MAX_BYTES))
        except InputError as error:
            raise InputError(str(error).replace(str(path), "The bundle")) from None
        except OSError as error:
            reason = f"The bundle cannot be stored ({error.strerror})."
            raise Refusal(HTTPStatus.INSUFFICIENT_STORAGE, reason) from None
        finally:
            if os.path.exists(path):  # noqa: PTH110  (it never raises)
                path.unlink()
            self._lock.release()

    def _receive(self, request: Request, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The zip, its unpacked files and their installed copy are on the card together.
        if shutil.disk_usage(path.parent).free < 3 * (request.length or MAX_BYTES) + RESERVE // 2:
            reason = "The card is nearly full. Free some space, or lower the recording's quota."
            raise Refusal(HTTPStatus.INSUFFICIENT_STORAGE, reason)
        with path.open("wb") as file:
            file.writelines(request.chunks())

    def _roll_back(self) -> Reply:
        if (current := self._store.index().current) is None:
            raise InputError("The default model is in service, and none is before it.")
        return _described(self._store.change(current, lambda index: index.rolled_back(None)))


def _described(index: InstalledModels) -> Reply:
    return Reply.json(
        {
            "current": index.current,
            "previous": index.previous,
            "on_trial": index.trial_starts is not None,
            "max_bytes": MAX_BYTES,
        }
    )

"""Keeping an exception in a side part, such as the page or the recorder, from the forecasts."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Generic, Literal, TypeVar

from sunahead.core.errors import InputError

log = logging.getLogger(__name__)

# These are the fields of the health payload under which a fault can be reported.
PartName = Literal[
    "camera", "geometry", "sensor", "recording", "model_update", "outputs", "page", "housekeeping"
]
_MAX_DETAIL = 200  # An exception's text is cut to this many characters, as it goes out each minute.

_Part = TypeVar("_Part")


class SideFaults:
    """Catches the exceptions of the daemon's side tasks, and remembers which tasks are failing.

    Any thread may use it.
    """

    def __init__(self) -> None:
        self._failing: dict[tuple[PartName, str], str] = {}
        self._logged: set[tuple[str, type]] = set()

    @contextmanager
    def guard(self, part: PartName, task: str) -> Iterator[None]:
        """Run a block whose exception fails only `part`, until the same task next succeeds.

        `task` completes the sentence "... failed", as "recording the minute" does. Each kind of
        exception is logged once for each task, so that a lasting fault does not fill the journal.
        """
        try:
            yield
        except Exception as error:
            self.report(part, task, error)
        else:
            self._failing.pop((part, task), None)

    def report(self, part: PartName, task: str, error: Exception) -> None:
        """Note that a task has failed."""
        cause = f"{type(error).__name__}: {error}"[:_MAX_DETAIL]
        self._failing[part, task] = f"{task} failed ({cause.encode(errors='replace').decode()})"
        if (task, type(error)) not in self._logged:
            self._logged.add((task, type(error)))
            log.error("Forecasts go on, but %s failed.", task, exc_info=error)

    def troubles(self) -> dict[PartName, str]:
        """Say in words what is failing in each part that has a fault."""
        return {part: text for (part, _), text in reversed(self._failing.copy().items())}


class SidePart(Generic[_Part]):
    """A part that is opened at once, and again at each use for as long as that fails.

    `opener` returns None if the site does not ask for the part. An `InputError` from its first call
    is a mistake in the site file, and stops the start. The part closes with `stack`.
    """

    def __init__(
        self,
        faults: SideFaults,
        stack: ExitStack,
        part: PartName,
        title: str,
        opener: Callable[[], AbstractContextManager[_Part] | None],
    ) -> None:
        self._faults, self._part, self._title, self._opener = faults, part, title, opener
        self._stack, self._is_open = ExitStack(), False
        self.opened: _Part | None = None
        stack.callback(self._close)
        try:
            self._open()
        except InputError:
            raise
        except Exception as error:
            faults.report(part, f"opening {title}", error)

    def use(self, task: str, action: Callable[[_Part], object]) -> None:
        """Call `action` with the part, if it is open or can now be opened. This never raises."""
        if not self._is_open:
            with self._faults.guard(self._part, f"opening {self._title}"):
                self._open()
        if self.opened is not None:
            with self._faults.guard(self._part, f"{task} {self._title}"):
                action(self.opened)

    def _open(self) -> None:
        if (manager := self._opener()) is not None:
            self.opened = self._stack.enter_context(manager)
        self._is_open = True

    def _close(self) -> None:
        with self._faults.guard(self._part, f"closing {self._title}"):
            self._stack.close()

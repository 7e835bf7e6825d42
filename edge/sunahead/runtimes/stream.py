"""The network as a stream: each frame is encoded once, and its state kept for five minutes."""

from collections import deque
from collections.abc import Callable

import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.horizon import WINDOW
from sunahead.runtimes.model import Model
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX


class ModelError(Exception):
    """A model raised an exception, or gave an output that is not finite."""


class NetworkStream:
    """The network's last frames. Call `add` or `repeat` each minute, and `clear` after a gap."""

    def __init__(self, model: Model) -> None:
        self.model = model
        # Each state is kept with its sky view, so that another model can encode the view again.
        self._window: deque[tuple[Array, Floats]] = deque(maxlen=WINDOW)

    def add(self, pixels: Array) -> None:
        """Encode a sky view. The first one fills the whole window."""
        entry = pixels, _run_checked(self.model.encode, pixels)
        self._window.extend([entry] * (1 if self._window else WINDOW))

    def repeat(self) -> None:
        """Let the last frame stand in for a missing one."""
        self._window.append(self._window[-1])

    def clear(self) -> None:
        """Forget every frame."""
        self._window.clear()

    def use(self, model: Model) -> bool:
        """Switch to another model, and return whether it could encode the window's frames."""
        same_view = model.preprocessing.layout == self.model.preprocessing.layout
        self.model, views = model, [pixels for pixels, _ in self._window]
        self.clear()
        try:
            for pixels in views if same_view else ():
                self.add(pixels)
        except ModelError:  # The next frame will raise it again, and it is reported then.
            return False
        return same_view

    def forecast(self) -> Floats:
        """Return the clear-sky index at the last frame and then at each lead, as 16 values."""
        states = np.concatenate([state for _, state in self._window])
        return _run_checked(self.model.temporal, states).ravel().clip(0.0, MAX_CLEARSKY_INDEX)


def _run_checked(step: Callable[[Array], Floats], values: Array) -> Floats:
    """Run one graph, and raise `ModelError` if it fails or its output is not finite."""
    try:
        result = step(values)
    except Exception as error:  # Each runtime raises its own exception types.
        raise ModelError(repr(error)) from error
    if not np.isfinite(result).all():
        raise ModelError("its output is not finite")
    return result

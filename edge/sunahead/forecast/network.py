"""The network as a stream: each frame is encoded once, and its state kept for five minutes."""

from collections import deque

import numpy as np

from sunahead.arrays import Array, Floats
from sunahead.forecast.horizon import WINDOW
from sunahead.runtimes.model import Model
from sunahead.sky.index import MAX_INDEX


class NetworkStream:
    """Give it `add` or `repeat` once a minute, and `clear` after a break."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._states: deque[Floats] = deque(maxlen=WINDOW)

    def add(self, pixels: Array) -> None:
        """Encode a sky view. The first one fills the whole window."""
        state = self.model.encode(pixels)
        self._states.extend([state] * (1 if self._states else WINDOW))

    def repeat(self) -> None:
        """Let the last frame stand in for a missing one."""
        self._states.append(self._states[-1])

    def clear(self) -> None:
        """Forget every frame."""
        self._states.clear()

    def forecast(self) -> Floats:
        """The clear-sky index at the last frame, then at each lead."""
        return np.clip(self.model.temporal(np.concatenate(self._states)).ravel(), 0.0, MAX_INDEX)

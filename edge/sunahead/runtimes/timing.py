"""Timing a model on this computer."""

import time

import numpy as np

from sunahead.core.arrays import Array, quantile
from sunahead.core.horizon import WINDOW
from sunahead.imaging.view import VIEW_SIZE
from sunahead.runtimes.model import Model

_MAX_RUNS = 21  # More runs would steady the median, but take longer.
_MAX_SECONDS = 1.0  # Timing stops early after this long, as for a large model on a slow board.


def median_time(model: Model) -> float:
    """Measure the median seconds that it takes to encode one frame and forecast from it."""
    view, seconds = np.full((VIEW_SIZE, VIEW_SIZE, 4), 128, np.uint8), list[float]()
    while len(seconds) < _MAX_RUNS and sum(seconds) < _MAX_SECONDS:
        seconds.append(time_one_forecast(model, view))
    return quantile(seconds)


def time_one_forecast(model: Model, view: Array) -> float:
    """Measure the seconds that it takes to encode this sky view and forecast from it, once."""
    start = time.perf_counter()
    model.temporal(np.concatenate([model.encode(view)] * WINDOW))
    return time.perf_counter() - start

"""The baseline of every speed-up: `paper` in eager PyTorch, on five frames and one thread."""

import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import torch

from sunahead.core.horizon import WINDOW
from sunahead.imaging.view import VIEW_SIZE
from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import build_network


class Lap(NamedTuple):
    """Seconds of CPU time, and seconds by the clock."""

    cpu: float
    wall: float


def timed(call: Callable[[], object]) -> Lap:
    """Time one call. The CPU time is that of all this process's threads."""
    cpu, wall = time.process_time(), time.perf_counter()
    call()
    return Lap(time.process_time() - cpu, time.perf_counter() - wall)


def time_baseline() -> Lap:
    """Time one forecast, straight after an untimed one that warms the processor's caches."""
    torch.set_num_threads(1)
    forecast = _forecast()
    with torch.inference_mode():
        forecast()
        return timed(forecast)


@cache
def _forecast() -> Callable[[], object]:
    """Build the network. Its weights are random, since its speed does not depend on them."""
    torch.manual_seed(0)
    network = build_network(PRESETS["paper"]).eval()
    window = torch.rand(1, WINDOW, len(PRESETS["paper"].channels), VIEW_SIZE, VIEW_SIZE)
    return lambda: network(window)

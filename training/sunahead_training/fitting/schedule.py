"""The optimiser, batch size and learning rate of each preset."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import torch
from torch import nn

from sunahead_training.models.architecture import Preset

# The learning rate rises over this share of a stage, while the optimiser's moments settle.
_WARM_UP = 0.02


@dataclass(frozen=True)
class Schedule:
    """The settings of training. Each pair holds stage 1's value and then stage 2's.

    `batch` counts frames in stage 1 and windows in stage 2. `decay` maps the epochs done and the
    epochs in all to a factor on `rate`. Stage 2 raises its rate over `stage_2_warm_up_steps` steps,
    because a short run would otherwise undo stage 1. With `half_size`, the encoder reads frames of
    half the side, for a quarter of the work; the weights then need more training at full size.
    """

    optimiser: Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]
    batch: tuple[int, int]
    rate: tuple[float, float]
    decay: Callable[[float, float], float]
    max_gradient: float | None
    stage_2_warm_up_steps: int = 0
    half_size: bool = False

    def rate_at(self, stage: int, step: int, steps: int, epochs: float) -> float:
        """Return the learning rate at a step of a stage. Stages are numbered from 0."""
        limit = (
            0.05 + step / self.stage_2_warm_up_steps
            if stage and self.stage_2_warm_up_steps
            else 1.0
        )
        return self.rate[stage] * min(self.decay(epochs * step / steps, epochs), limit)


def cosine(epoch: float, epochs: float) -> float:
    """Return the learning rate's factor: a linear warm-up, times half a cosine down to 0."""
    done = epoch / epochs
    return min(1.0, 0.05 + done / _WARM_UP) * (1 + math.cos(math.pi * done)) / 2


SCHEDULES: dict[Preset, Schedule] = {
    # These are the settings of Venitourakis (2024). Its epsilon of 1.0 is for a loss in (W/m²)²,
    # which is a million times this one.
    "paper": Schedule(
        lambda parameters: torch.optim.RMSprop(parameters, alpha=0.9, eps=1e-6),
        batch=(16, 16),
        rate=(1e-3, 5e-5),
        decay=lambda epoch, _: 0.94 ** math.floor(epoch),
        max_gradient=None,
    ),
    "compact": Schedule(
        lambda parameters: torch.optim.AdamW(
            parameters, betas=(0.9, 0.98), weight_decay=0.03, fused=True
        ),
        batch=(32, 24),
        rate=(3e-3, 1.5e-3),
        decay=cosine,
        max_gradient=0.25,
        stage_2_warm_up_steps=200,
    ),
}

"""The training loop, for any loss: warm-up, clipping, checkpoints and exact resuming."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch
from lightning.fabric import Fabric
from torch import Tensor, nn

from sunahead.core.console import progress
from sunahead.core.errors import InputError

# The seconds between checkpoints. It trades time spent writing against work lost in a crash.
CHECKPOINT_EVERY = 60.0

Tensors = dict[str, Tensor]


@dataclass(frozen=True)
class Stage:
    """All that one stage of training needs.

    `draw` makes a batch, which must depend on its generator alone, and `loss` maps that batch to a
    scalar. `rate_at` gives a step's learning rate, and `max_gradient` clips the gradient's norm.
    `describe` words the smoothed loss for the progress bar.
    """

    title: str
    loss: nn.Module
    optimiser: torch.optim.Optimizer
    draw: Callable[[np.random.Generator], object]
    steps: int
    rate_at: Callable[[int], float]
    max_gradient: float | None
    seed: tuple[int, int]
    describe: Callable[[float], str]


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Flush denormal numbers to zero, because they slow a CPU many times over.

    The setting affects the whole thread, so it is undone afterwards.
    """
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_without_denormals()
def train_stage(
    stage: Stage,
    fabric: Fabric,
    first_step: int,
    saved: Tensors,
    save: Callable[[int, Tensors], None],
    after_step: Callable[[int, float], None] | None = None,
) -> None:
    """Run a stage's optimiser steps from `first_step`, with the optimiser state in `saved`.

    The process of rank 0 calls `save` every `CHECKPOINT_EVERY` seconds, with the number of the next
    step and the optimiser's state. It also calls `after_step` after every step, with the number of
    steps done and the last one's loss.
    """
    loss, optimiser = fabric.setup_module(stage.loss), stage.optimiser
    _restore_optimiser(optimiser, saved)
    recent, due = math.nan, time.monotonic() + CHECKPOINT_EVERY
    with progress(stage.title, stage.steps, shown=fabric.is_global_zero) as advance:
        for step in range(first_step, stage.steps):
            for group in optimiser.param_groups:
                group["lr"] = stage.rate_at(step)
            optimiser.zero_grad()
            rng = np.random.default_rng([*stage.seed, step, fabric.global_rank])
            batch = stage.draw(rng)
            torch.default_generator.manual_seed(seed := int(rng.integers(2**63)))  # for dropout
            if fabric.device.type == "cuda":
                torch.cuda.manual_seed(seed)
            value = loss(batch)
            if not math.isfinite(value.item()):
                raise InputError("training diverged. Try another --seed in a new --out.")
            fabric.backward(value)
            if stage.max_gradient:
                nn.utils.clip_grad_norm_(stage.loss.parameters(), stage.max_gradient)
            optimiser.step()
            recent = value.item() if math.isnan(recent) else 0.99 * recent + 0.01 * value.item()
            advance(step + 1, stage.describe(recent))
            if fabric.is_global_zero and after_step:
                after_step(step + 1, value.item())
            if fabric.is_global_zero and time.monotonic() >= due:
                save(step + 1, _optimiser_tensors(optimiser))
                due = time.monotonic() + CHECKPOINT_EVERY


def use_channels_last(network: nn.Module) -> None:
    """Put channels last in memory, which is several times faster for convolutions on a CPU."""
    for parameter in network.parameters():
        if parameter.ndim == 4:
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)


def _optimiser_tensors(optimiser: torch.optim.Optimizer) -> Tensors:
    """Flatten the optimiser's state to tensors that are named by each parameter's position."""
    return {
        f"optimiser.{number}.{name}": value
        for number, state in optimiser.state_dict()["state"].items()
        for name, value in state.items()
    }


def _restore_optimiser(optimiser: torch.optim.Optimizer, saved: Tensors) -> None:
    """Load the state that `_optimiser_tensors` made, and ignore any other tensors."""
    state = optimiser.state_dict()
    parameters = optimiser.param_groups[0]["params"]
    for key, value in saved.items():
        if key.startswith("optimiser."):
            _, number, name = key.split(".")
            # A fused optimiser needs each moment laid out in memory as its parameter is.
            laid_out = (
                torch.empty_like(parameters[int(number)]).copy_(value) if value.ndim else value
            )
            state["state"].setdefault(int(number), {})[name] = laid_out
    optimiser.load_state_dict(state)

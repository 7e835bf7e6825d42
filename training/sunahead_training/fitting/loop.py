"""Two-stage training: single frames first, then windows."""

import logging
import math
import time

import numpy as np
import torch
from lightning.fabric import Fabric
from torch import Tensor, nn

from sunahead.console import progress
from sunahead.errors import InputError
from sunahead_training.data.batches import Sampler
from sunahead_training.evaluation.held_out import describe_errors
from sunahead_training.fitting.loss import Loss
from sunahead_training.fitting.run import Run
from sunahead_training.fitting.schedule import SCHEDULES
from sunahead_training.models.network import XceptionLSTM
from sunahead_training.models.weights import load_network, save_network

log = logging.getLogger(__name__)

CHECKPOINT_EVERY = 60.0  # seconds
_TITLES = ("Stage 1, frames", "Stage 2, windows")


def fit(run: Run) -> None:
    """Train to the end, from the run's checkpoint if it has one."""
    if run.weights.exists():
        log.info("%s has already finished.", run.folder)
        return
    torch.manual_seed(run.settings.seed)
    torch.set_flush_denormal(True)
    network, saved = XceptionLSTM(run.architecture), {"position": torch.tensor([0, 0])}
    if run.checkpoint.exists():
        network, saved = load_network(run.checkpoint)
    first_stage, step = saved["position"].tolist()
    if first_stage or step:
        log.info("Resuming stage %d at step %d.", first_stage + 1, step)
    for parameter in network.parameters():
        if parameter.ndim == 4:  # several times faster for depthwise convolutions on a CPU
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
    sampler = Sampler(run.cache, run.splits.train, run.architecture.channels)
    for stage in range(first_stage, len(_TITLES)):
        _fit_stage(run, network, sampler, stage, step, saved)
        step, saved = 0, {}
        save_network(run.checkpoint, network, {"position": torch.tensor([stage + 1, 0])})
        for line in describe_errors(network, run.cache, run.splits.validation, forecasts=stage > 0):
            log.info("Validation, %s", line)
    save_network(run.weights, network)
    run.checkpoint.unlink()


def _fit_stage(
    run: Run,
    network: XceptionLSTM,
    sampler: Sampler,
    stage: int,
    first_step: int,
    saved: dict[str, Tensor],
) -> None:
    settings, schedule = run.settings, SCHEDULES[run.settings.preset]
    epochs, size = (settings.frame_epochs, settings.window_epochs)[stage], schedule.batch[stage]
    steps = math.ceil(epochs * len((sampler.frames, sampler.run_ends)[stage]) / size)
    draw = (sampler.single_frames, sampler.windows)[stage]
    fabric = Fabric(devices=1)
    loss = fabric.setup_module(Loss(network))
    optimiser = schedule.optimiser(network.parameters())
    _restore(optimiser, saved)
    _set_training(network, stage)
    recent, due = math.nan, time.monotonic() + CHECKPOINT_EVERY
    with progress(_TITLES[stage], steps) as advance:
        for step in range(first_step, steps):
            for group in optimiser.param_groups:
                group["lr"] = schedule.rate_at(stage, step, steps, epochs)
            optimiser.zero_grad()
            value = loss(draw(np.random.default_rng([settings.seed, stage, step]), size))
            if not math.isfinite(value.item()):
                raise InputError(
                    f"{run.folder}: training diverged. Try another --seed in a new --out."
                )
            fabric.backward(value)
            if schedule.max_gradient:
                nn.utils.clip_grad_norm_(network.parameters(), schedule.max_gradient)
            optimiser.step()
            recent = value.item() if math.isnan(recent) else 0.99 * recent + 0.01 * value.item()
            advance(step + 1, f"root loss {1000 * math.sqrt(recent):.0f} W/m²")
            if time.monotonic() >= due:
                position = {"position": torch.tensor([stage, step + 1])}
                save_network(run.checkpoint, network, position | _moments(optimiser))
                due = time.monotonic() + CHECKPOINT_EVERY


def _set_training(network: XceptionLSTM, stage: int) -> None:
    """Stage 2's batches hold only a few skies, too few to normalise by."""
    network.train()
    for module in network.modules():
        if stage and isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
            module.eval()


def _moments(optimiser: torch.optim.Optimizer) -> dict[str, Tensor]:
    return {
        f"optimiser.{number}.{name}": value
        for number, state in optimiser.state_dict()["state"].items()
        for name, value in state.items()
    }


def _restore(optimiser: torch.optim.Optimizer, saved: dict[str, Tensor]) -> None:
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

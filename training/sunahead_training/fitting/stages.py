"""Two-stage training of a sky-camera network: single frames first, then windows."""

import logging
import math
from contextlib import closing
from functools import partial

import torch
from lightning.fabric import Fabric
from torch import nn
from torch.nn import functional

from sunahead_training.data.batches import Sampler
from sunahead_training.fitting.loop import Stage, Tensors, train_stage, use_channels_last
from sunahead_training.fitting.loss import Loss
from sunahead_training.fitting.monitor import Monitor
from sunahead_training.fitting.run import Run
from sunahead_training.fitting.schedule import SCHEDULES, Schedule
from sunahead_training.models.architecture import STATE_SIDE
from sunahead_training.models.network import Network, build_network
from sunahead_training.models.weights import load_network, save_network

log = logging.getLogger(__name__)

_TITLES = ("Stage 1, frames", "Stage 2, windows")


def fit(
    run: Run,
    fabric: Fabric | None = None,
    *,
    validate: bool = True,
    schedule: Schedule | None = None,
) -> None:
    """Train a run to its end, from its checkpoint if it has one.

    Stage 1 fits the encoder and decoder to single frames, and stage 2 adds the temporal model
    (Venitourakis 2024). The single-frame CNN has only stage 1. With `validate`, each stage ends
    with the weights that were best on the validation days, and otherwise with its last. A
    `schedule` takes the place of the preset's.
    """
    fabric = fabric or Fabric(devices=1)
    is_rank_zero = fabric.is_global_zero
    if run.weights.exists():
        if is_rank_zero:
            log.info("%s has already finished.", run.folder)
        return
    torch.manual_seed(run.settings.seed)
    network, saved = build_network(run.architecture), {"position": torch.tensor([0, 0])}
    if run.checkpoint.exists():
        network, saved = load_network(run.checkpoint)
    fabric.barrier()  # Every process must read the checkpoint before rank 0 rewrites it.
    first_stage, step = saved["position"].tolist()
    if step and is_rank_zero:
        log.info("Resuming stage %d at step %d.", first_stage + 1, step)
    use_channels_last(network)
    schedule = schedule or SCHEDULES[run.settings.preset if run.architecture.gates else "compact"]
    if schedule.half_size:  # Each state is enlarged again, since the other parts need 8x8.
        network.encoder.register_forward_pre_hook(lambda _, x: functional.avg_pool2d(x[0], 2))
        network.encoder.register_forward_hook(
            lambda _, __, y: functional.interpolate(y, STATE_SIDE)
        )
    sampler = Sampler(run.cache, run.splits.train, run.architecture.channels)
    for number in range(first_stage, 2 if run.architecture.gates else 1):
        stage = _stage(run, network.to(fabric.device), sampler, schedule, number)
        save = partial(_save, run, network, number)
        with closing(Monitor(run, network, number, stage, validate=validate)) as monitor:
            train_stage(stage, fabric, step, saved, save, monitor.after_step)
        step, saved = 0, {}
        fabric.barrier()  # Rank 0 must write the best weights before the others read them.
        kept = stage.steps
        if run.best(number).exists():
            best, found = load_network(run.best(number))
            network.load_state_dict(best.state_dict())
            kept = int(found["step"])
        fabric.barrier()
        if is_rank_zero:
            _save(run, network, number + 1, 0, {})
            run.best(number).unlink(missing_ok=True)
            if validate and stage.steps:  # Whoever reads this may stop the run, and lose nothing.
                log.info("Keeping the weights of step %d of %d.", kept, stage.steps)
    if is_rank_zero:
        save_network(run.weights, network)
        run.checkpoint.unlink()
    fabric.barrier()


def _stage(run: Run, network: Network, sampler: Sampler, schedule: Schedule, number: int) -> Stage:
    """Set up stage `number`, counted from 0, and put the network in its training mode."""
    settings, temporal = run.settings, bool(run.architecture.gates)
    epochs, size = (settings.frame_epochs, settings.window_epochs)[number], schedule.batch[number]
    examples = len((sampler.frames, sampler.sequence_ends)[number])
    steps = math.ceil(epochs * examples / (size * settings.processes))
    windows = partial(sampler.windows, next_frames=settings.next_frame)
    network.train()
    # Stage 2's batches hold only a few skies, too few to normalise by. And new statistics would
    # change what a trained temporal model is given.
    if number or settings.start:
        for module in network.modules():
            if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
                module.eval()
    return Stage(
        _TITLES[number],
        Loss(network),
        schedule.optimiser(network.parameters()),
        lambda rng: windows(rng, size) if number else sampler.single_frames(rng, size),
        steps,
        lambda step: settings.rate * schedule.rate_at(number, step, steps, epochs),
        schedule.max_gradient,
        (settings.seed, number),
        lambda loss: f"error {1000 * (math.sqrt(loss) if temporal else loss):.0f} W/m²",
    )


def _save(run: Run, network: Network, stage: int, step: int, optimiser_state: Tensors) -> None:
    """Write the checkpoint, with the stage and step at which to resume."""
    save_network(
        run.checkpoint, network, {"position": torch.tensor([stage, step])} | optimiser_state
    )

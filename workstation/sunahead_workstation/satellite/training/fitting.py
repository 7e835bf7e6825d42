"""Fitting one satellite network by a recipe, with checkpoints from which it resumes exactly."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import safetensors
import safetensors.torch
import torch
from lightning.fabric import Fabric
from torch import nn

from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically
from sunahead_training.fitting.loop import Stage, Tensors, train_stage, use_channels_last
from sunahead_training.fitting.schedule import cosine
from sunahead_training.models.stored_keys import load_stored_state, stored_state
from sunahead_workstation.satellite.networks.design import NetworkDesign, RecipeName
from sunahead_workstation.satellite.networks.station import StationNetwork
from sunahead_workstation.satellite.training.examples import (
    CloudExamples,
    StationExamples,
    WeightedError,
)
from sunahead_workstation.satellite.training.muon import Muon
from sunahead_workstation.satellite.training.wasserstein import ADVERSARIAL_RATE, WassersteinLoss


@dataclass(frozen=True)
class Recipe:
    """How the networks learn.

    `rate` is the peak learning rate, and `resnet_rate` that of a network with a ResNet. A cloud
    network's step takes `batch` patches of `patch` pixels a side, which `flips` mirrors at random.
    A station network's takes `station_batch` examples. The U-Nets minimise the mean error to the
    power of `unet_power`, and the others the mean square. For the last `settled` share of its
    steps, a cloud network's batch norms use their running statistics, as they will in a forecast.
    """

    optimiser: Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]
    rate: float
    resnet_rate: float
    batch: int
    patch: int
    flips: bool
    station_batch: int
    unet_power: int
    settled: float


RECIPES = {
    # The papers' optimiser and losses, and IrradianceNet's patch. The ResNets' rate is low, so that
    # pretrained weights are not wiped out.
    RecipeName.paper: Recipe(
        partial(torch.optim.Adam, fused=True), 2e-3, 3e-4, 8, 128, False, 32, 1, 0.0
    ),
    # Many small steps, for minutes on one core. The cloud networks' settings were chosen with U-Net
    # Diff on the validation days of benchmarks/satellite_networks.py.
    RecipeName.cpu: Recipe(Muon, 3e-3, 1e-3, 4, 64, True, 16, 2, 0.3),
}

# The share of `unet-wgan`'s steps that are adversarial. Its paper also starts from a trained U-Net,
# and finds that more of them give a sharper image with a larger error.
_ADVERSARIAL_SHARE = 0.2


@dataclass(frozen=True)
class TrainingOptions:
    """How to train: `steps` for each network of the bundle, and any `resnet` weights to start."""

    steps: int
    seed: int
    resnet: Tensors | None = None
    recipe: RecipeName = RecipeName.paper


def fit(
    network: nn.Module,
    examples: CloudExamples | StationExamples,
    design: NetworkDesign,
    options: TrainingOptions,
    lead: int,
    checkpoint: Path,
) -> None:
    """Train one network in place, from its checkpoint if it has one."""
    recipe, name, kind = RECIPES[options.recipe], design.network, design.kind
    if isinstance(network, StationNetwork) and kind.history:
        bands = torch.from_numpy(examples.draw(np.random.default_rng(0), 256)[0][:, -1])
        network.mean[:, 0, 0] = bands.mean(dim=(0, 2, 3))
        network.std[:, 0, 0] = bands.std(dim=(0, 2, 3)) + 1e-3
        for trunk in network.resnets if options.resnet else ():
            trunk.load_state_dict(options.resnet or {})
    fabric = Fabric(devices=1)
    use_channels_last(network.train().to(fabric.device))
    adversarial = math.ceil(_ADVERSARIAL_SHARE * options.steps) if name == "unet-wgan" else 0
    steps, power = options.steps - adversarial, recipe.unet_power if "unet" in name else 2
    rate = recipe.resnet_rate if kind.resnets else recipe.rate
    stage = Stage(
        f"{name}, {lead} min" if kind.frames else name,
        WeightedError(network, power),
        recipe.optimiser(network.parameters()),
        lambda rng: examples.draw(rng, recipe.batch if kind.frames else recipe.station_batch),
        steps,
        lambda step: rate * cosine(step, steps),
        1.0,
        (options.seed, lead),
        lambda loss: f"error {loss ** (1 / power):.4f}",
    )
    settled = recipe.settled if kind.frames else 0.0
    _run(stage, network, fabric, checkpoint, settled)
    if adversarial:
        torch.manual_seed(options.seed)
        loss = WassersteinLoss(network).to(fabric.device)
        stage = replace(
            stage,
            loss=loss,
            optimiser=torch.optim.RMSprop(loss.parameters()),
            steps=adversarial,
            rate_at=lambda _: ADVERSARIAL_RATE,
            max_gradient=None,
            describe=lambda value: f"adversarial loss {value:.3f}",
        )
        _run(stage, loss, fabric, checkpoint.with_suffix(".adversarial"), float(settled > 0))


def _run(stage: Stage, module: nn.Module, fabric: Fabric, checkpoint: Path, settled: float) -> None:
    """Run or resume a stage. `module` is in evaluation mode for its last `settled` share."""
    saved = {"step": torch.tensor(0)}
    if checkpoint.exists():
        try:
            saved = safetensors.torch.load_file(checkpoint)
            load_stored_state(module, {name: saved[name] for name in stored_state(module)})
        except (safetensors.SafetensorError, KeyError, RuntimeError):
            raise InputError(f"{checkpoint}: damaged. Delete it, and repeat the command.") from None

    def save(step: int, optimiser_state: Tensors) -> None:
        tensors = {name: value.cpu().contiguous() for name, value in optimiser_state.items()}
        content = stored_state(module) | tensors | {"step": torch.tensor(step)}
        write_atomically(checkpoint, safetensors.torch.save(content))

    def set_mode(done: int, _: float = 0.0) -> None:
        module.train(done < (1 - settled) * stage.steps)

    set_mode(first := int(saved["step"]))
    train_stage(stage, fabric, first, saved, save, set_mode)
    save(stage.steps, {})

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

    The peak learning rate is `cloud_rate` for a cloud network, `resnet_rate` for a network with a
    ResNet, and `station_rate` for any other. A step takes `unet_batch` or `irradiancenet_batch`
    patches of `patch` pixels a side, which `augment` varies at random, or `station_batch` examples.
    The U-Nets minimise the mean error to the power of `unet_power`, and the others the mean square.
    For the last `settled` share of its steps, a cloud network's batch norms use their running
    statistics, as they will in a forecast.

    The defaults are the papers' optimiser and losses, and IrradianceNet's patch. The ResNets' rate
    is low, so that pretrained weights are not wiped out.
    """

    optimiser: Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]
    cloud_rate: float = 2e-3
    resnet_rate: float = 3e-4
    station_rate: float = 2e-3
    unet_batch: int = 8
    irradiancenet_batch: int = 8
    station_batch: int = 32
    patch: int = 128
    augment: bool = False
    unet_power: int = 1
    settled: float = 0.0

    def rate_batch_and_power(self, design: NetworkDesign) -> tuple[float, int, int]:
        """Return a network's peak learning rate, its examples in a step, and its error's power."""
        if "unet" in design.network:
            return self.cloud_rate, self.unet_batch, self.unet_power
        if design.kind.frames:
            return self.cloud_rate, self.irradiancenet_batch, 2
        return self.resnet_rate if design.kind.resnets else self.station_rate, self.station_batch, 2


RECIPES = {
    RecipeName.paper: Recipe(partial(torch.optim.Adam, fused=True)),
    # Many small steps, for minutes on one core. The cloud networks' settings were chosen on the
    # validation days of benchmarks/satellite_networks.py.
    RecipeName.cpu: Recipe(
        Muon,
        cloud_rate=5e-3,
        resnet_rate=1e-3,
        station_rate=3e-3,
        irradiancenet_batch=2,
        station_batch=16,
        patch=48,
        augment=True,
        unet_power=2,
        settled=0.3,
    ),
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
    steps = options.steps - adversarial
    rate, batch, power = recipe.rate_batch_and_power(design)
    stage = Stage(
        f"{name}, {lead} min" if kind.frames else name,
        WeightedError(network, power),
        recipe.optimiser(network.parameters()),
        lambda rng: examples.draw(rng, batch),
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

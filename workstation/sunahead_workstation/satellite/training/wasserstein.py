"""Wasserstein GAN training of a cloud network, with a gradient penalty (Camiruaga et al. 2022).

The critic's size, the rate and the penalty are values from that report's grid search (its Table
C.1). Each step trains both the critic and the generator, as in some of its best runs.
"""

from itertools import pairwise

import torch
from torch import Tensor, nn

from sunahead_workstation.satellite.training.examples import Batch, as_tensors

# RMSProp's learning rate, for both networks.
ADVERSARIAL_RATE = 3e-4

# The critic's first filters, and the weight of the gradient penalty.
_FILTERS, _PENALTY = 16, 5.0
# The weight of the generator's mean absolute error, which the report leaves out. Without it the
# forecast drifts from the truth; with more, the critic has less say.
_PIXEL_WEIGHT = 100.0
# The negative slope of the critic's LeakyReLUs.
_SLOPE = 0.2


class Critic(nn.Module):
    """Scores (example, height, width) albedo by how real it looks. Sides must be 32 or more."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(1, _FILTERS, 4, 2, 1), nn.LeakyReLU(_SLOPE)]
        for before, after in pairwise(_FILTERS << level for level in range(4)):
            layers += [
                nn.Conv2d(before, after, 4, 2, 1, bias=False),
                nn.GroupNorm(after, after),  # The penalty needs each example normalised alone.
                nn.LeakyReLU(_SLOPE),
            ]
        self.layers = nn.Sequential(*layers, nn.Conv2d(after, 1, 4, 2, 1))

    def forward(self, albedo: Tensor) -> Tensor:
        scores: Tensor = self.layers(albedo[:, None])
        return scores.mean(dim=(1, 2, 3))


class WassersteinLoss(nn.Module):
    """The critic's loss (Gulrajani et al. 2017), whose gradient is reversed for the generator.

    One step down this loss so teaches the critic to tell forecasts from true frames, and `network`
    to make them harder to tell apart. The generator's own error is added.
    """

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network, self.critic = network, Critic()

    def forward(self, batch: Batch) -> Tensor:
        *inputs, real, _ = as_tensors(batch, self)
        forecast = self.network(*inputs)
        judged = forecast.clone()
        judged.register_hook(torch.neg)
        share = torch.rand(len(real), 1, 1, device=real.device)
        mixed = torch.lerp(real, forecast.detach(), share).requires_grad_()
        (slope,) = torch.autograd.grad(self.critic(mixed).sum(), mixed, create_graph=True)
        penalty = (torch.linalg.vector_norm(slope, dim=(1, 2)) - 1) ** 2
        loss: Tensor = self.critic(judged) - self.critic(real) + _PENALTY * penalty
        pixel_error: Tensor = (forecast - real).abs().mean()
        return loss.mean() + _PIXEL_WEIGHT * pixel_error

"""Training a multilayer perceptron in torch, for the edge to run in NumPy."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor, nn

from sunahead.core.arrays import Floats
from sunahead.core.mlp import Mlp

# It maps outputs and targets, both (row, column), to a scalar.
LossFunction = Callable[[Tensor, Tensor], Tensor]

# The perceptrons are so small that a step with fewer rows would be hardly faster.
_BATCH = 512
# The features are standardised by this many rows. All of them would take too much memory.
_SCALING_ROWS = 50_000


def weighted_squares(outputs: Tensor, targets: Tensor) -> Tensor:
    """Return the weighted mean square error. `targets` holds a value and then its weight."""
    return (targets[:, 1] * (outputs[:, 0] - targets[:, 0]) ** 2).mean()


def fit_mlp(
    features: Floats,
    targets: Floats,
    loss: LossFunction,
    widths: Sequence[int],
    steps: int,
    *,
    decay: float = 0.05,
    seed: int = 0,
) -> Mlp:
    """Fit an MLP to (row, feature) inputs with AdamW and a one-cycle learning rate.

    `widths` lists the layers and ends with the number of outputs. `decay` is the weight decay. The
    features are standardised for training, and that scaling is then folded into the first layer, so
    the result takes raw features.
    """
    torch.manual_seed(seed)
    # The rows cycle through the leads, so a sample at a fixed stride could miss some leads.
    sampled = np.random.default_rng(seed).permutation(len(features))[:_SCALING_ROWS]
    sample = features[sampled].astype(np.float64)
    mean, std = sample.mean(axis=0), sample.std(axis=0) + 1e-3
    x, y = torch.from_numpy(features), torch.from_numpy(targets)
    shift, scale = torch.from_numpy(mean).float(), torch.from_numpy(std).float()
    dense = [nn.Linear(*pair) for pair in pairwise((features.shape[1], *widths))]
    network = nn.Sequential(*[part for layer in dense for part in (layer, nn.ReLU())][:-1])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, steps, pct_start=0.1)
    for _ in range(steps):
        rows = torch.randint(len(x), (_BATCH,))
        optimiser.zero_grad()
        torch.autograd.backward(loss(network((x[rows].float() - shift) / scale), y[rows].float()))
        optimiser.step()
        schedule.step()
    layers = [(layer.weight.detach().numpy().T, layer.bias.detach().numpy()) for layer in dense]
    weights = layers[0][0] / std[:, None]
    layers[0] = weights.astype(np.float32), (layers[0][1] - mean @ weights).astype(np.float32)
    return Mlp(layers)


def mean_of(members: Sequence[Mlp]) -> Mlp:
    """Join MLPs of one depth, with two or more layers, into one whose output is their mean."""
    layers = []
    for depth, parts in enumerate(zip(*(member.layers for member in members), strict=True)):
        weights, biases = zip(*parts, strict=True)
        if depth == len(members[0].layers) - 1:
            layers.append((np.vstack(weights) / len(members), np.mean(biases, axis=0)))
        else:
            layers.append(
                (block_diag(*weights) if depth else np.hstack(weights), np.hstack(biases))
            )
    return Mlp(layers)

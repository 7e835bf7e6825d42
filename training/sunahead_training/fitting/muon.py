"""The Muon optimiser. Torch's own takes neither convolutions nor biases, and needs bfloat16."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

# The shares of the running mean gradient, and of its running mean square, that each step renews.
_MOMENTUM_RENEWAL, _SQUARE_RENEWAL = 0.1, 0.02
# A matrix's update is scaled to about this RMS, which is like Adam's, so that one rate serves all.
_UPDATE_RMS = 0.2


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, orthogonalised for each weight that mixes channels (Jordan et al. 2024).

    The other parameters' updates are divided by the gradient's running RMS, as in Adam.
    """

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    def step(self, closure: Any = None) -> Any:
        """Update each parameter that has a gradient."""
        (group,) = self.param_groups
        for parameter in group["params"]:
            if (gradient := parameter.grad) is None:
                continue
            state = self.state[parameter]
            if not state:
                state.update(momentum=torch.zeros_like(gradient), square=gradient.square())
            state["momentum"].lerp_(gradient, _MOMENTUM_RENEWAL)
            update = state["momentum"].lerp(gradient, _MOMENTUM_RENEWAL)
            if gradient.ndim > 1 and min(gradient.shape[:2]) > 1:
                matrix = _orthogonalised(update.flatten(1))
                update = _UPDATE_RMS * math.sqrt(max(matrix.shape)) * matrix.reshape(update.shape)
            else:
                update /= state["square"].lerp_(gradient.square(), _SQUARE_RENEWAL).sqrt() + 1e-8
            parameter.data.sub_(update, alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Bring a matrix's singular values near 1, by five of Muon's Newton-Schulz iterations."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.square().sum().sqrt() + 1e-20)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix

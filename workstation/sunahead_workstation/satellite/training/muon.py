"""The Muon optimiser for convolutions. PyTorch's own takes only matrices, and needs bfloat16."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

# The decay of the gradient's running mean.
_MOMENTUM = 0.9
# A kernel's step has singular values of about this many times the learning rate.
_GAIN = 4.0
# The coefficients and the number of Newton-Schulz iterations, as in `torch.optim.Muon`.
_LINEAR, _CUBIC, _QUINTIC, _ITERATIONS = 3.4445, -4.775, 2.0315, 5


def orthogonalised(matrix: Tensor) -> Tensor:
    """Return a matrix with the same singular vectors, and with singular values near 1."""
    x: Tensor = matrix / (torch.linalg.matrix_norm(matrix) + 1e-12)
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(
            x, torch.addmm(gram, gram, gram, beta=_CUBIC, alpha=_QUINTIC), x, beta=_LINEAR
        )
    return x


class Muon(torch.optim.Adam):
    """Moves each convolution's kernel along its orthogonalised momentum, and the rest by Adam.

    Every direction of a kernel then learns at about one speed, however small its gradient.
    """

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        super().__init__(parameters, fused=True)

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        for kernel in (p for p in group["params"] if p.ndim >= 4 and len(p) > 1):
            if not (state := self.state[kernel]):  # Adam loads no state that lacks a step.
                state.update(step=torch.zeros(()), momentum=torch.zeros_like(kernel))
            state["momentum"].lerp_(kernel.grad, 1 - _MOMENTUM)
            ahead = kernel.grad.lerp(state["momentum"], _MOMENTUM).movedim(1, -1)
            update = orthogonalised(ahead.flatten(1)).view(ahead.shape).movedim(-1, 1)
            kernel.add_(update, alpha=-_GAIN * group["lr"])
            kernel.grad = None  # Adam passes over a parameter with no gradient.
        return super().step(closure)

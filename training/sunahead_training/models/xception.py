"""The Xception layer of Venitourakis (2024)."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from sunahead_training.models.architecture import Branch


def _depthwise(width: int, kernel: int) -> nn.Module:
    return nn.Conv2d(width, width, kernel, padding=kernel // 2, groups=width, bias=False)


_BRANCHES: dict[Branch, Callable[[int], nn.Module]] = {
    "identity": lambda _: nn.Identity(),
    "depthwise3": lambda width: _depthwise(width, 3),
    "depthwise5": lambda width: _depthwise(width, 5),
    "maxpool": lambda _: nn.MaxPool2d(3, stride=1, padding=1),
}


class Xception(nn.Module):
    """Per-channel branches side by side, mixed by a 1x1 convolution."""

    def __init__(self, inputs: int, outputs: int, branches: Sequence[Branch]) -> None:
        super().__init__()
        self.branches = nn.ModuleList(_BRANCHES[name](inputs) for name in branches)
        self.mix = nn.Conv2d(inputs * len(branches), outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        mixed: Tensor = self.mix(torch.cat([branch(x) for branch in self.branches], dim=1))
        return mixed

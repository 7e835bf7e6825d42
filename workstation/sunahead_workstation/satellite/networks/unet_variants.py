"""The Attention, Nested and R2 U-Nets that Camiruaga et al. (2022) compare with the U-Net.

Each maps (example, 3, height, width) albedo to (example, height, width). Sides must divide by 16.
"""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from sunahead_workstation.satellite.networks.unet import (
    albedo_layer,
    double_convolution,
    encode,
    upsample,
)

# A recurrent convolution runs once on its input, and twice more on that plus its own output.
_PASSES = 3


def _widths(filters: int) -> list[int]:
    """Return the channels of the five levels, finest first."""
    return [filters << level for level in range(5)]


def _plain_block(inputs: int, outputs: int) -> nn.Module:
    """Build the U-Net's pair of convolutions, with the biases that the papers' sizes count."""
    return double_convolution(inputs, outputs, outputs, bias=True)


def _normalised(inputs: int, outputs: int, kernel: int) -> nn.Module:
    """Build a convolution with batch norm."""
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, kernel, 1, kernel // 2), nn.BatchNorm2d(outputs)
    )


class _AttentionGate(nn.Module):
    """Scales each pixel of a skip connection by 0 to 1, by additive attention (Oktay 2018)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.skip, self.signal = (_normalised(width, width // 2, 1) for _ in range(2))
        self.score = _normalised(width // 2, 1, 1)

    def forward(self, skip: Tensor, signal: Tensor) -> Tensor:
        score: Tensor = self.score((self.skip(skip) + self.signal(signal)).relu())
        return skip * score.sigmoid()


class _RecurrentConvolution(nn.Module):
    """A 3x3 convolution, batch norm and ReLU that are applied again to their own output.

    The passes share their weights, but each keeps its own running statistics. One set for all would
    fit none of them, and the network would forecast far worse than it trained.
    """

    means: Tensor
    variances: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(width, width, 3, padding=1)
        self.scale, self.shift = nn.Parameter(torch.ones(width)), nn.Parameter(torch.zeros(width))
        self.register_buffer("means", torch.zeros(_PASSES, width))
        self.register_buffer("variances", torch.ones(_PASSES, width))

    def forward(self, x: Tensor) -> Tensor:
        y = x
        for n in range(_PASSES):
            y = self.convolution(x + y if n else x)
            y = functional.batch_norm(
                y, self.means[n], self.variances[n], self.scale, self.shift, self.training
            ).relu()
        return y


class _RecurrentResidualBlock(nn.Module):
    """A 1x1 convolution, plus two recurrent convolutions of its output (Alom et al. 2018)."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.project = nn.Conv2d(inputs, outputs, 1)
        self.recurrent = nn.Sequential(*(_RecurrentConvolution(outputs) for _ in range(2)))

    def forward(self, x: Tensor) -> Tensor:
        x = self.project(x)
        total: Tensor = x + self.recurrent(x)
        return total


class _UpConvolutionUNet(nn.Module):
    """A U-Net of any `block`, which halves the channels with a convolution as it upsamples."""

    def __init__(self, filters: int, block: Callable[[int, int], nn.Module], *, gated: bool):
        super().__init__()
        widths = _widths(filters)
        rising = widths[-2::-1]
        self.down = nn.ModuleList(block(*pair) for pair in pairwise((3, *widths)))
        self.halve = nn.ModuleList(_normalised(2 * width, width, 3) for width in rising)
        self.gates = nn.ModuleList(_AttentionGate(width) for width in rising if gated)
        self.up = nn.ModuleList(block(2 * width, width) for width in rising)
        self.last = albedo_layer(filters)

    def forward(self, frames: Tensor, _: Tensor) -> Tensor:
        x, *skips = reversed(encode(self.down, frames))
        for level, skip in enumerate(skips):
            x = self.halve[level](upsample(x)).relu()
            passed = self.gates[level](skip, x) if self.gates else skip
            x = self.up[level](torch.cat([passed, x], dim=1))
        output: Tensor = self.last(x)[:, 0]
        return output.sigmoid()


def attention_unet(filters: int) -> nn.Module:
    """Build the Attention U-Net, which gates each skip connection by the level below."""
    return _UpConvolutionUNet(filters, _plain_block, gated=True)


def r2_unet(filters: int) -> nn.Module:
    """Build the R2U-Net, whose blocks are recurrent and residual."""
    return _UpConvolutionUNet(filters, _RecurrentResidualBlock, gated=False)


class NestedUNet(nn.Module):
    """UNet++ (Zhou et al. 2019), with no deep supervision.

    Each level is a row of blocks. A block reads all those before it in its row, and the newest
    block of the level below.
    """

    def __init__(self, filters: int) -> None:
        super().__init__()
        widths = _widths(filters)
        self.down = nn.ModuleList(_plain_block(*pair) for pair in pairwise((3, *widths)))
        # The level of each block in the order in which they run: column by column, finest first.
        places = [(level, column) for column in range(1, 5) for level in range(5 - column)]
        self._levels = [level for level, _ in places]
        self.up = nn.ModuleList(
            _plain_block((column + 2) * widths[level], widths[level]) for level, column in places
        )
        self.last = albedo_layer(filters)

    def forward(self, frames: Tensor, _: Tensor) -> Tensor:
        rows = [[features] for features in encode(self.down, frames)]
        for level, block in zip(self._levels, self.up, strict=True):
            below = upsample(rows[level + 1][-1])
            rows[level].append(block(torch.cat([*rows[level], below], dim=1)))
        output: Tensor = self.last(rows[0][-1])[:, 0]
        return output.sigmoid()

"""The U-Net and U-Net Diff of Marchesoni-Acland et al. (2023)."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

# The logit of an albedo of 0.18, about that of a sky with some cloud.
_TYPICAL_LOGIT = -1.5


def albedo_layer(inputs: int) -> nn.Conv2d:
    """Build a last 1x1 convolution, whose sigmoid starts near a typical albedo."""
    layer = nn.Conv2d(inputs, 1, 1)
    assert layer.bias is not None
    nn.init.constant_(layer.bias, _TYPICAL_LOGIT)
    return layer


def double_convolution(inputs: int, middle: int, outputs: int, *, bias: bool = False) -> nn.Module:
    """Build two 3x3 convolutions, each with batch norm and a ReLU."""
    layers: list[nn.Module] = []
    for before, after in pairwise((inputs, middle, outputs)):
        layers += [
            nn.Conv2d(before, after, 3, padding=1, bias=bias),
            nn.BatchNorm2d(after),
            nn.ReLU(),
        ]
    return nn.Sequential(*layers)


def encode(blocks: nn.ModuleList, frames: Tensor) -> list[Tensor]:
    """Run blocks with a 2x2 max-pool between them, and return each one's output, finest first."""
    outputs, x = [], frames.contiguous(memory_format=torch.channels_last)
    for level, block in enumerate(blocks):
        x = block(functional.max_pool2d(x, 2) if level else x)
        outputs.append(x)
    return outputs


def upsample(x: Tensor) -> Tensor:
    """Double the height and width, by bilinear interpolation."""
    return functional.interpolate(x, scale_factor=2, mode="bilinear")


class UNet(nn.Module):
    """Predicts a later albedo frame from three.

    With `difference` it is U-Net Diff, which predicts the change from the last frame.
    """

    def __init__(self, filters: int, *, difference: bool) -> None:
        super().__init__()
        # Bilinear upsampling keeps the channels, so the deepest level has no more than its skip.
        widths = [filters * times for times in (1, 2, 4, 8, 8)]
        self.down = nn.ModuleList(double_convolution(a, b, b) for a, b in pairwise((3, *widths)))
        self.up = nn.ModuleList(
            double_convolution(2 * width, width, max(width // 2, filters))
            for width in widths[-2::-1]
        )
        self.last, self._difference = albedo_layer(filters), difference
        if difference:  # With a zero output layer, the network starts as persistence.
            for parameter in self.last.parameters():
                nn.init.zeros_(parameter)

    def forward(self, frames: Tensor, _: Tensor) -> Tensor:
        """Map (example, 3, height, width) to (example, height, width). Sides must divide by 16."""
        x, *skips = reversed(encode(self.down, frames))
        for block, skip in zip(self.up, skips, strict=True):
            x = block(torch.cat([skip, upsample(x)], dim=1))
        output: Tensor = self.last(x)[:, 0]
        return frames[:, -1] + output.tanh() if self._difference else output.sigmoid()

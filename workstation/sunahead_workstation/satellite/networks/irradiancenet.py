"""IrradianceNet (Nielsen et al. 2021): an encoder and a decoder of three ConvLSTM layers each."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from sunahead_training.models.cells import LstmCell

# Only the weights of the `legacy` form have this key.
LEGACY_KEY = "down.0.1.weight"

# The negative slope of every LeakyReLU.
_SLOPE = 0.2
# A cell's gates are normalised in groups of this many channels.
_GROUP = 32
# The albedo of a sky with a little cloud.
_TYPICAL_ALBEDO = 0.1

_RecurrentState = tuple[Tensor, Tensor]


class IrradianceNet(nn.Module):
    """Predicts a later albedo frame from four, by running its decoder for `steps` steps.

    The `geo` form also reads latitude, longitude and elevation. The `legacy` form serves older
    bundles and unfinished runs. It normalises the layers between the cells and not the gates, which
    hides each frame's brightness from it. Its decoder feeds on itself, and ends in a sigmoid.
    """

    def __init__(self, filters: int, steps: int, *, geo: bool, legacy: bool = False) -> None:
        super().__init__()
        half, fine, middle, coarse = (filters * halves // 2 for halves in (1, 2, 3, 4))
        self._widths, self._steps, self._geo = (fine, middle, coarse), steps, geo
        self.legacy = legacy
        self.down = nn.ModuleList(
            self._activated(nn.Conv2d(before, after, 3, stride, 1))
            for before, after, stride in (
                (1 + 3 * geo, half, 1),
                (fine, fine, 2),
                (middle, middle, 2),
            )
        )
        self.encoder_cells = nn.ModuleList(
            self._cell(*pair) for pair in ((half, fine), (fine, middle), (middle, coarse))
        )
        self.decoder_cells = nn.ModuleList(
            self._cell(*pair) for pair in ((coarse, coarse), (coarse, middle), (middle, fine))
        )
        self.up = nn.ModuleList(
            [
                *(self._activated(nn.ConvTranspose2d(w, w, 4, 2, 1)) for w in (coarse, middle)),
                self._activated(nn.Conv2d(fine, half, 3, padding=1)),
            ]
        )
        self.last = nn.Conv2d(half, 1, 1)
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d) and layer.bias is not None:
                # As in the papers, but the last layer starts by forecasting about a typical albedo.
                nn.init.xavier_uniform_(layer.weight, 0.1 if layer is self.last else 1.0)
                nn.init.constant_(layer.bias, _TYPICAL_ALBEDO if layer is self.last else 0.0)

    def forward(self, frames: Tensor, geography: Tensor) -> Tensor:
        """Map (example, 4, height, width) albedo to (example, height, width).

        `geography` is (example, 3, height, width). The height and width must divide by 4.
        """
        count, _, height, width = frames.shape
        recurrent: list[_RecurrentState] = []
        for level, channels in enumerate(self._widths):
            zeros = frames.new_zeros(count, height >> level, width >> level, channels)
            recurrent.append((zeros.permute(0, 3, 1, 2),) * 2)
        for frame in frames.chunk(frames.shape[1], dim=1):
            x = torch.cat([frame, geography], dim=1) if self._geo else frame
            for level, (down, cell) in enumerate(zip(self.down, self.encoder_cells, strict=True)):
                recurrent[level] = cell(down(x), *recurrent[level])
                x = recurrent[level][0]
        output: Tensor = self.last(self._decode(recurrent[::-1]))[:, 0]
        return output.sigmoid() if self.legacy else functional.leaky_relu(output, _SLOPE)

    def _decode(self, start: Sequence[_RecurrentState]) -> Tensor:
        """Run the decoder from the encoder's states, coarsest first, and return its last output."""
        recurrent = list(start)
        for _ in range(self._steps):
            x = recurrent[0][0] if self.legacy else torch.zeros_like(recurrent[0][0])
            for level, (cell, up) in enumerate(zip(self.decoder_cells, self.up, strict=True)):
                recurrent[level] = cell(x, *recurrent[level])
                x = up(recurrent[level][0])
        return x

    def _activated(self, layer: nn.Conv2d | nn.ConvTranspose2d) -> nn.Module:
        """Follow a layer with a LeakyReLU."""
        norm = [nn.GroupNorm(1, layer.out_channels)] if self.legacy else []
        return nn.Sequential(layer, *norm, nn.LeakyReLU(_SLOPE))

    def _cell(self, inputs: int, width: int) -> LstmCell:
        """Build a ConvLSTM cell with 5x5 kernels, whose gates are group-normalised."""
        cell, gates = LstmCell("conv5", inputs, width), 4 * width
        if not self.legacy:
            norm = nn.GroupNorm(math.gcd(max(1, gates // _GROUP), gates), gates)
            nn.init.ones_(norm.bias[width : 2 * width])  # The forget gate starts mostly open.
            cell.gates = nn.Sequential(cell.gates, norm)
        return cell

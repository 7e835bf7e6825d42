"""IrradianceNet (Nielsen et al. 2021): an encoder and a decoder of three ConvLSTM layers each."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sunahead_training.models.cells import LstmCell
from sunahead_workstation.satellite.networks.unet import albedo_layer

# The negative slope of every LeakyReLU.
_SLOPE = 0.2

_RecurrentState = tuple[Tensor, Tensor]


def _with_activation(layer: nn.Module, width: int) -> nn.Module:
    """Follow a layer with group normalisation and a LeakyReLU."""
    return nn.Sequential(layer, nn.GroupNorm(1, width), nn.LeakyReLU(_SLOPE))


class IrradianceNet(nn.Module):
    """Predicts a later albedo frame from four, by running its decoder for `steps` steps.

    The `geo` form also reads latitude, longitude and elevation.
    """

    def __init__(self, filters: int, steps: int, *, geo: bool) -> None:
        super().__init__()
        half, fine, middle, coarse = (filters * halves // 2 for halves in (1, 2, 3, 4))
        self._widths, self._steps, self._geo = (fine, middle, coarse), steps, geo
        self.down = nn.ModuleList(
            _with_activation(nn.Conv2d(before, after, 3, stride, 1), after)
            for before, after, stride in (
                (1 + 3 * geo, half, 1),
                (fine, fine, 2),
                (middle, middle, 2),
            )
        )
        self.encoder_cells = nn.ModuleList(
            LstmCell("conv5", *pair) for pair in ((half, fine), (fine, middle), (middle, coarse))
        )
        self.decoder_cells = nn.ModuleList(
            LstmCell("conv5", *pair)
            for pair in ((coarse, coarse), (coarse, middle), (middle, fine))
        )
        self.up = nn.ModuleList(
            [
                *(_with_activation(nn.ConvTranspose2d(w, w, 4, 2, 1), w) for w in (coarse, middle)),
                _with_activation(nn.Conv2d(fine, half, 3, padding=1), half),
            ]
        )
        self.last = albedo_layer(half)

    def forward(self, frames: Tensor, geography: Tensor) -> Tensor:
        """Map (example, 4, height, width) albedo to (example, height, width), from 0 to 1.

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
        output: Tensor = self.last(self._decode(recurrent[::-1]))
        return output[:, 0].sigmoid()

    def _decode(self, start: Sequence[_RecurrentState]) -> Tensor:
        """Run the decoder from the encoder's states, coarsest first, and return its last output."""
        recurrent = list(start)
        for _ in range(self._steps):
            x = recurrent[0][0]
            for level, (cell, up) in enumerate(zip(self.decoder_cells, self.up, strict=True)):
                recurrent[level] = cell(x, *recurrent[level])
                x = up(recurrent[level][0])
        return x

"""The whole XceptionLSTM."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sunahead_training.models.architecture import Architecture
from sunahead_training.models.decoder import SpatialDecoder
from sunahead_training.models.encoder import spatial_encoder
from sunahead_training.models.temporal import TemporalModel


class XceptionLSTM(nn.Module):
    """Five sky views to the clear-sky index at the last one and at each lead."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.encoder = spatial_encoder(architecture)
        self.temporal = TemporalModel(architecture)
        self.decoder = SpatialDecoder(architecture)

    def forward(self, windows: Tensor) -> Tensor:
        """(window, 5, channel, 128, 128) to (window, 16), encoding all five frames."""
        states = self.encoder(windows.flatten(0, 1)).unflatten(0, windows.shape[:2])
        return self.forecast(states.unbind(1))

    def forecast(self, states: Sequence[Tensor]) -> Tensor:
        """The same from encoded frames, oldest first. The present comes from the last alone."""
        sequence = [states[-1], *self.temporal(states)]
        index: Tensor = self.decoder(torch.cat(sequence))
        return index.view(len(sequence), -1).T

"""The networks of Daigle et al.: a station's GHI, now and later, with and without images.

Each maps (example, frame, 5, 64, 64) bands, oldest frame first, and (example, feature) metadata to
(example, output): the clear-sky index now and at each lead.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from sunahead_training.models.decoder import TYPICAL_INDEX
from sunahead_workstation.satellite.formats.scene import SLOTS
from sunahead_workstation.satellite.networks.resnet import ResNet

# The features in `metadata` that come before each lead's clear-sky GHI.
METADATA_FEATURES = 7

# Each ResNet's three bands, counted from 0. The paper numbers them 1, 3, 5 and 2, 3, 4.
_BANDS = ((0, 2, 4), (1, 2, 3))
# The widths of the hidden dense layers with no ResNet, with one, and with two.
_HIDDEN = ((128, 128), (1000,), (2048, 1000))
# The size of an LSTM's or GRU's state, which the paper does not give.
_STATE = 256
# The share of values that dropout removes. The paper gives it for its attention decoder.
_DROPOUT = 0.5


def _output_layer(inputs: int, outputs: int) -> nn.Module:
    """Build a last dense layer, which starts by forecasting a typical sky."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.constant_(layer.bias, TYPICAL_INDEX)
    return layer


def _dense_layers(inputs: int, resnets: int, outputs: int) -> nn.Module:
    """Build the dense layers that read `inputs` features of the images, and the metadata."""
    widths = (inputs + METADATA_FEATURES + outputs, *_HIDDEN[resnets])
    layers = [part for pair in pairwise(widths) for part in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers, _output_layer(widths[-1], outputs))


class StationNetwork(nn.Module):
    """What the station networks share: up to two ResNets, which read three bands each.

    `mean` and `std` standardise the bands, and are set from the training data.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, resnets: Sequence[ResNet]) -> None:
        super().__init__()
        self.resnets = nn.ModuleList(resnets)
        self.features = sum(resnet.features for resnet in resnets)
        self.feature_norm = nn.BatchNorm1d(self.features) if resnets else nn.Identity()
        self.register_buffer("mean", torch.zeros(SLOTS, 1, 1))
        self.register_buffer("std", torch.ones(SLOTS, 1, 1))

    def standardise(self, bands: Tensor) -> Tensor:
        """Give each band a mean of 0 and a standard deviation of 1."""
        return (bands - self.mean) / self.std

    def encode(self, bands: Tensor) -> Tensor:
        """Return the ResNets' (example, frame, feature) features."""
        images = self.standardise(bands).flatten(0, 1)
        parts = [net(images[:, slots]) for net, slots in zip(self.resnets, _BANDS, strict=False)]
        features: Tensor = self.feature_norm(torch.cat(parts, dim=1))
        return features.reshape(*bands.shape[:2], -1)


class SingleFrameNetwork(StationNetwork):
    """Dense layers on the metadata, and on any ResNets' features of the present frame."""

    def __init__(self, resnets: Sequence[ResNet], outputs: int) -> None:
        super().__init__(resnets)
        self.dense = _dense_layers(self.features, len(resnets), outputs)

    def forward(self, bands: Tensor, metadata: Tensor) -> Tensor:
        if self.resnets:
            metadata = torch.cat([self.encode(bands)[:, -1], metadata], dim=1)
        clearsky_index: Tensor = self.dense(metadata)
        return clearsky_index


class ResNetLstm(StationNetwork):
    """An LSTM reads each frame's features, and dense layers its last state and the metadata."""

    def __init__(self, resnets: Sequence[ResNet], outputs: int) -> None:
        super().__init__(resnets)
        self.lstm = nn.LSTM(self.features, _STATE, batch_first=True)
        self.dense = _dense_layers(_STATE, len(resnets), outputs)

    def forward(self, bands: Tensor, metadata: Tensor) -> Tensor:
        states, _ = self.lstm(self.encode(bands))
        clearsky_index: Tensor = self.dense(torch.cat([states[:, -1], metadata], dim=1))
        return clearsky_index


class ResNetAttention(StationNetwork):
    """The paper's ResNet-Seq2Seq: a GRU reads the frames, and another gives one output a step.

    At each step the decoder reads the metadata, that lead's clear-sky GHI, and a mean of the
    encoder's states that is weighted by additive attention.
    """

    def __init__(self, resnets: Sequence[ResNet]) -> None:
        super().__init__(resnets)
        self.encoder = nn.GRU(self.features, _STATE, batch_first=True)
        self.key, self.query = nn.Linear(_STATE, _STATE), nn.Linear(_STATE, _STATE, bias=False)
        self.score = nn.Linear(_STATE, 1, bias=False)
        self.decoder = nn.GRUCell(_STATE + METADATA_FEATURES + 1, _STATE)
        self.last = nn.Sequential(nn.Dropout(_DROPOUT), _output_layer(2 * _STATE, 1))

    def forward(self, bands: Tensor, metadata: Tensor) -> Tensor:
        states, _ = self.encoder(self.encode(bands))
        keys, state, outputs = self.key(states), states[:, -1], []
        for clear in metadata[:, METADATA_FEATURES:].unbind(dim=1):
            attention = self.score((keys + self.query(state)[:, None]).tanh()).softmax(dim=1)
            context = (attention * states).sum(dim=1)
            inputs = context, metadata[:, :METADATA_FEATURES], clear[:, None]
            state = self.decoder(torch.cat(inputs, dim=1), state)
            outputs.append(self.last(torch.cat([state, context], dim=1)))
        return torch.cat(outputs, dim=1)


class Cnn3d(StationNetwork):
    """Ten 3x3x3 convolutions over five frames, and three dense layers. It reads no metadata.

    The paper gives those counts, with leaky ReLUs, two batch norms and dropout, but no widths.
    Here each pair of convolutions halves the image, and the last two pairs also shorten the time.
    """

    def __init__(self, filters: int, outputs: int) -> None:
        super().__init__([])
        widths, layers = [filters * times for times in (1, 2, 4, 8, 8)], list[nn.Module]()
        for level, (before, after) in enumerate(pairwise((SLOTS, *widths))):
            layers += [
                nn.Conv3d(before, after, 3, (1, 2, 2), (int(level < 3), 1, 1)),
                nn.LeakyReLU(),
                nn.Conv3d(after, after, 3, padding=1),
                nn.BatchNorm3d(after) if level in (1, 4) else nn.Identity(),
                nn.LeakyReLU(),
            ]
        layers.append(nn.Flatten())  # One frame of 2x2 pixels is left.
        for pair in pairwise((4 * widths[-1], 512, 128)):
            layers += [nn.Linear(*pair), nn.LeakyReLU(), nn.Dropout(_DROPOUT)]
        self.layers = nn.Sequential(*layers, _output_layer(128, outputs))

    def forward(self, bands: Tensor, _: Tensor) -> Tensor:
        clips = self.standardise(bands).transpose(1, 2)
        clearsky_index: Tensor = self.layers(clips.contiguous(memory_format=torch.channels_last_3d))
        return clearsky_index

"""The spatial encoder: one frame's channels to one 8x8 state."""

from itertools import pairwise

from torch import Tensor, nn

from sunahead_training.models.architecture import SLOPE, Architecture, Block
from sunahead_training.models.xception import Xception


class _Block(nn.Module):
    def __init__(self, inputs: int, block: Block, architecture: Architecture) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after in pairwise((inputs, *block.widths)):
            layers.append(Xception(before, after, architecture.encoder_branches))
            if architecture.normalise_layers:
                layers.append(nn.BatchNorm2d(after))
            layers.append(nn.LeakyReLU(SLOPE))
        self.layers = nn.Sequential(*layers[:-1])
        outputs = block.widths[-1]
        self.skip: nn.Module | None = None
        if block.residual:
            self.skip = nn.Identity() if inputs == outputs else nn.Conv2d(inputs, outputs, 1)
        # The activation is monotonic, so pooling first gives the same result for less work.
        pool = nn.MaxPool2d(2) if block.pool else nn.Identity()
        self.finish = nn.Sequential(pool, nn.LeakyReLU(SLOPE))

    def forward(self, x: Tensor) -> Tensor:
        y = self.layers(x)
        finished: Tensor = self.finish(y if self.skip is None else y + self.skip(x))
        return finished


def spatial_encoder(architecture: Architecture) -> nn.Sequential:
    """(frame, channel, 128, 128) to (frame, state width, 8, 8)."""
    width = len(architecture.channels)
    parts: list[nn.Module] = []
    if architecture.stem:
        patches = nn.Conv2d(width, architecture.stem, 4, stride=4, bias=False)
        width = architecture.stem
        parts.append(nn.Sequential(patches, nn.BatchNorm2d(width), nn.LeakyReLU(SLOPE)))
    for block in architecture.blocks:
        parts.append(_Block(width, block, architecture))
        width = block.widths[-1]
    return nn.Sequential(*parts, nn.BatchNorm2d(width))

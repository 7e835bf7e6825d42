"""ResNet without its classifier (He et al. 2016). Its weights have the standard names."""

from itertools import pairwise
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor, nn

from sunahead.core.errors import InputError
from sunahead.core.files import MIB, checked_size

# The residual blocks in each of the four levels, by depth (He et al. 2016).
BLOCKS = {18: (2, 2, 2, 2), 34: (3, 4, 6, 3), 50: (3, 4, 6, 3), 101: (3, 4, 23, 3)}
# The filters of the first layer, in every published ResNet.
STANDARD_FILTERS = 64

_FIRST_BOTTLENECK = 50
_MAX_BYTES = 512 * MIB


class _ResidualBlock(nn.Module):
    """A basic or bottleneck residual block, with torchvision's names for its layers."""

    def __init__(self, inputs: int, width: int, stride: int, *, bottleneck: bool) -> None:
        super().__init__()
        self.outputs = 4 * width if bottleneck else width
        widths = (inputs, width, width, self.outputs) if bottleneck else (inputs, width, width)
        shapes = ((1, 1), (3, stride), (1, 1)) if bottleneck else ((3, stride), (3, 1))
        self._depth, self._stride = len(shapes), stride
        for n, (pair, (kernel, step)) in enumerate(zip(pairwise(widths), shapes, strict=True), 1):
            self.add_module(f"conv{n}", nn.Conv2d(*pair, kernel, step, kernel // 2, bias=False))
            self.add_module(f"bn{n}", norm := nn.BatchNorm2d(pair[1]))
        nn.init.zeros_(norm.weight)  # The block starts as its skip connection alone.
        self.downsample: nn.Module = nn.Identity()
        if stride > 1 or inputs != self.outputs:
            projection = nn.Conv2d(inputs, self.outputs, 1, bias=False)
            self.downsample = nn.Sequential(projection, nn.BatchNorm2d(self.outputs))

    def forward(self, x: Tensor) -> Tensor:
        y = x
        for n in range(1, self._depth + 1):
            y = self.get_submodule(f"bn{n}")(
                self.get_submodule(f"conv{n}")(y.relu() if n > 1 else y)
            )
        # The slice stands for the projection's stride. With few channels, the gradient of a strided
        # 1x1 convolution corrupts memory in oneDNN, which PyTorch uses on a CPU.
        total: Tensor = y + self.downsample(x[..., :: self._stride, :: self._stride])
        return total.relu()


class ResNet(nn.Module):
    """Maps (example, 3, height, width) images to (example, `features`) pooled features."""

    def __init__(self, depth: int, filters: int = STANDARD_FILTERS) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, filters, 7, 2, 3, bias=False), nn.BatchNorm2d(filters)
        self.features = filters
        for level, count in enumerate(BLOCKS[depth]):
            blocks = []
            for stride in [2 if level else 1, *[1] * (count - 1)]:
                bottleneck = depth >= _FIRST_BOTTLENECK
                blocks.append(
                    _ResidualBlock(self.features, filters << level, stride, bottleneck=bottleneck)
                )
                self.features = blocks[-1].outputs
            self.add_module(f"layer{level + 1}", nn.Sequential(*blocks))

    def forward(self, images: Tensor) -> Tensor:
        x = nn.functional.max_pool2d(self.bn1(self.conv1(images)).relu(), 3, 2, 1)
        for level in range(1, 5):
            x = self.get_submodule(f"layer{level}")(x)
        return x.mean(dim=(2, 3))


def standard_weights(path: Path) -> tuple[int, dict[str, Tensor]]:
    """Return the depth and the weights in a safetensors file with torchvision's or timm's names."""
    checked_size(path, _MAX_BYTES)
    try:
        stored = safetensors.torch.load_file(path)
    except safetensors.SafetensorError:
        raise InputError(
            f"{path}: this is not a safetensors file. A .pth file is a pickle, which can run code, "
            "so it is not loaded. Use a model.safetensors, as timm publishes its ResNets."
        ) from None
    weights = {name.removeprefix("module."): value for name, value in stored.items()}
    weights = {name: value for name, value in weights.items() if not name.startswith("fc.")}
    for depth in BLOCKS:
        try:
            ResNet(depth).load_state_dict(weights)
            return depth, weights
        except RuntimeError:
            continue
    raise InputError(
        f"{path}: these are not the weights of a ResNet-18, 34, 50 or 101 with names such as "
        "layer1.0.conv1.weight."
    )

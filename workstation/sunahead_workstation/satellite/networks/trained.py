"""A trained satellite network, loaded from its bundle."""

import math
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import nn

from sunahead.core.arrays import Floats
from sunahead.core.errors import InputError
from sunahead.core.files import MIB
from sunahead.core.times import MINUTE
from sunahead.runtimes.bundle import REMEDY, open_verified
from sunahead.solar.clearsky_index import MAX_CLEARSKY_INDEX
from sunahead_training.fitting.loop import use_channels_last
from sunahead_training.models.stored_keys import load_stored_state
from sunahead_workstation.satellite.imagery.archive import Archive
from sunahead_workstation.satellite.networks.design import NetworkDesign, SatelliteManifest
from sunahead_workstation.satellite.networks.inputs import geography, metadata, station_images
from sunahead_workstation.satellite.networks.irradiancenet import LEGACY_KEY, IrradianceNet
from sunahead_workstation.satellite.networks.resnet import STANDARD_FILTERS, ResNet
from sunahead_workstation.satellite.networks.station import (
    Cnn3d,
    ResNetAttention,
    ResNetLstm,
    SingleFrameNetwork,
)
from sunahead_workstation.satellite.networks.unet import UNet
from sunahead_workstation.satellite.networks.unet_variants import (
    NestedUNet,
    attention_unet,
    r2_unet,
)

# The U-Net halves its input four times, so a side must be a multiple of this many pixels.
SIDE_UNIT = 16
# The most bytes in a file and in a bundle. The largest network that can be trained fits.
LIMITS = 512 * MIB, 8192 * MIB

# IrradianceNet's decoder takes one step for each this many minutes of lead.
_DECODER_MINUTES = 30
# Large crops run in tiles of this many pixels a side, which bounds the memory. The margin gives
# each tile the context around it, and a wider one costs more time.
_TILE, _MARGIN = 384, 64
# IrradianceNet normalises over all that it is given, so it runs in patches, as in its paper.
_IRRADIANCENET_TILE, _IRRADIANCENET_MARGIN = 96, 16
_VARIANTS: dict[str, Callable[[int], nn.Module]] = {
    "attention-unet": attention_unet,
    "nested-unet": NestedUNet,
    "r2-unet": r2_unet,
}


def build(design: NetworkDesign, lead: int, *, legacy: bool = False) -> nn.Module:
    """Build the network for one lead, with random weights.

    A station network serves the present and every lead, so it ignores `lead`. `legacy` asks for
    the form of IrradianceNet that older bundles hold.
    """
    name, filters = design.network, design.filters
    if not design.kind.frames:
        return _station_network(design)
    if name in _VARIANTS:
        return _VARIANTS[name](filters)
    if name.startswith("unet"):
        return UNet(filters, difference=name == "unet-diff")
    steps = math.ceil(lead / _DECODER_MINUTES)
    return IrradianceNet(filters, steps, geo=name.endswith("geo"), legacy=legacy)


def _station_network(design: NetworkDesign) -> nn.Module:
    """Build a station network, with random weights."""
    name, outputs = design.network, 1 + len(design.leads)
    if name == "cnn-3d":
        return Cnn3d(design.filters, outputs)
    filters = design.filters or STANDARD_FILTERS
    resnets = [ResNet(design.depth, filters) for _ in range(design.kind.resnets)]
    if name == "resnet-attention":
        return ResNetAttention(resnets)
    return (ResNetLstm if name.endswith("lstm") else SingleFrameNetwork)(resnets, outputs)


class SatelliteModel:
    """A bundle's networks. Call `clouds` on a cloud network, and `station` on any other."""

    def __init__(
        self, name: str, design: NetworkDesign, networks: Sequence[nn.Module], band: Floats
    ) -> None:
        self.name, self.design, self.band = name, design, band
        self._networks = [network.eval() for network in networks]

    def clouds(self, archive: Archive, time: int) -> list[Floats] | None:
        """Forecast the (row, column) albedo at each lead, or None if an input frame is missing."""
        design, shrink = self.design, self.design.shrink(archive.crop.mean_km)
        if not (times := archive.history(time, design.kind.frames, design.step_minutes * MINUTE)):
            return None
        size = archive.crop.latitude.shape[::-1]
        small = [max(1, round(side / shrink)) for side in size]
        whole = *map(archive.albedo, times), *geography(archive)
        planes = np.array([cv2.resize(p, small, interpolation=cv2.INTER_AREA) for p in whole])
        forecasts = (_tiled(network, planes) for network in self._networks)
        return [cv2.resize(f, size, interpolation=cv2.INTER_CUBIC).clip(0, 1) for f in forecasts]

    def station(self, archive: Archive, time: int) -> Floats | None:
        """Forecast the clear-sky index now and at each lead, or None if a band is missing."""
        if (bands := station_images(archive, time, self.design.kind.history)) is None:
            return None
        features = metadata(archive, time, (0, *self.design.leads))
        with torch.inference_mode():
            clearsky_index: Floats = self._networks[0](
                *(torch.tensor(a[None]) for a in (bands, features))
            ).numpy()
        return np.asarray(clearsky_index[0].clip(0, MAX_CLEARSKY_INDEX))


def load_satellite_model(folder: Path) -> SatelliteModel:
    """Load a satellite bundle, and check its files against its manifest."""
    bundle = open_verified(folder, SatelliteManifest, "sunahead satellite train", LIMITS)
    manifest, networks = bundle.manifest, []
    design = manifest.satellite
    try:
        for file, lead in zip(design.weight_files, design.leads, strict=False):
            weights = safetensors.torch.load(bundle.read(file))
            networks.append(build(design, lead, legacy=LEGACY_KEY in weights))
            load_stored_state(networks[-1], weights)
            use_channels_last(networks[-1])
        band = np.reshape(manifest.band, (0 if design.kind.frames else 1 + len(design.leads), 2))
    except (RuntimeError, ValueError, safetensors.SafetensorError):
        raise InputError(f"{folder}: the weights do not fit the manifest. {REMEDY}") from None
    return SatelliteModel(manifest.name, design, networks, band)


def _tiled(network: nn.Module, planes: Floats) -> Floats:
    """Run a cloud network tile by tile. `planes` holds the frames and then `geography`."""
    _, height, width = planes.shape
    in_patches = isinstance(network, IrradianceNet) and not network.legacy
    side, margin = (_IRRADIANCENET_TILE, _IRRADIANCENET_MARGIN) if in_patches else (_TILE, _MARGIN)
    result = np.empty((height, width), np.float32)
    for top, left in product(range(0, height, side), range(0, width, side)):
        above, beside = min(top, margin), min(left, margin)
        tile = planes[:, top - above : top + side + margin, left - beside : left + side + margin]
        padding = [(0, 0), *((0, -length % SIDE_UNIT) for length in tile.shape[1:])]
        inputs = torch.from_numpy(np.pad(tile, padding, "edge"))[None]
        with torch.inference_mode():
            output = network(inputs[:, :-3], inputs[:, -3:])[0].numpy()
        own = result[top : top + side, left : left + side]
        own[:] = output[above : above + own.shape[0], beside : beside + own.shape[1]]
    return result

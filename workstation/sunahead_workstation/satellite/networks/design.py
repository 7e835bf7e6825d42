"""The table of satellite networks by name, and a bundle's manifest. It does not import torch."""

from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from sunahead.core.errors import InputError
from sunahead.runtimes.manifest import Checksums, SafeName

# The longest lead in minutes, and the most leads in one bundle.
MAX_LEAD, MOST_LEADS = 360, 24
# A cloud network learns motion in pixels, so it refuses pixels this much larger than its own.
MOST_PIXEL_RATIO = 1.5


class RecipeName(StrEnum):
    """The ways to train: as in the papers, or for the most learning in minutes on a CPU."""

    paper = "paper"
    cpu = "cpu"


class NetworkKind(NamedTuple):
    """What a network reads.

    A cloud network reads `frames` albedo frames. A station network reads the site's five bands at
    each of `history` minutes before the present, with `resnets` ResNets or none. `filters` is the
    default width of the first layer, which is the paper's where it gives one, and 0 for a standard
    ResNet. `most_filters` keeps the largest bundle small enough to load.
    """

    frames: int = 0
    history: tuple[int, ...] = ()
    resnets: int = 0
    filters: int = 0
    most_filters: int = 64


# Daigle et al. give these past frames for their attention decoder, and none for their LSTMs.
_HALF_HOURS = (90, 60, 30, 0)

NETWORKS = {
    "unet": NetworkKind(frames=3, filters=16, most_filters=128),
    "unet-diff": NetworkKind(frames=3, filters=16, most_filters=128),
    "attention-unet": NetworkKind(frames=3, filters=64),
    "nested-unet": NetworkKind(frames=3, filters=64),
    "r2-unet": NetworkKind(frames=3, filters=64),
    "unet-wgan": NetworkKind(frames=3, filters=64, most_filters=128),
    "irradiancenet": NetworkKind(frames=4, filters=64, most_filters=128),
    "irradiancenet-geo": NetworkKind(frames=4, filters=64, most_filters=128),
    "mlp": NetworkKind(most_filters=0),
    "resnet": NetworkKind(history=(0,), resnets=1),
    "double-resnet": NetworkKind(history=(0,), resnets=2),
    "cnn-3d": NetworkKind(history=(240, 180, 120, 60, 0), filters=32),
    "resnet-lstm": NetworkKind(history=_HALF_HOURS, resnets=1),
    "double-resnet-lstm": NetworkKind(history=_HALF_HOURS, resnets=2),
    "resnet-attention": NetworkKind(history=_HALF_HOURS, resnets=1),
}

Name = Literal[
    "unet",
    "unet-diff",
    "attention-unet",
    "nested-unet",
    "r2-unet",
    "unet-wgan",
    "irradiancenet",
    "irradiancenet-geo",
    "mlp",
    "resnet",
    "double-resnet",
    "cnn-3d",
    "resnet-lstm",
    "double-resnet-lstm",
    "resnet-attention",
]
_Leads = Annotated[
    tuple[Annotated[int, Meta(ge=1, le=MAX_LEAD)], ...], Meta(min_length=1, max_length=MOST_LEADS)
]


class NetworkDesign(Struct, frozen=True):
    """A network's shape, and the spacing and scale of the frames that it learned from.

    `leads` are in minutes and ascend. `depth` is that of any ResNet. `pixel_km` is the side of the
    pixels that a cloud network reads, which may be averages of several of a frame's.
    """

    network: Name
    leads: _Leads
    filters: Annotated[int, Meta(ge=0, le=128)]
    depth: Literal[18, 34, 50, 101]
    step_minutes: Annotated[int, Meta(ge=1, le=180)]
    pixel_km: Annotated[float, Meta(gt=0)]
    crop_km: Annotated[float, Meta(gt=0, le=4000)]

    @property
    def kind(self) -> NetworkKind:
        """The network's entry in `NETWORKS`."""
        return NETWORKS[self.network]

    @property
    def weight_files(self) -> list[str]:
        """The files of weights: one for each lead of a cloud network, or one for a station's."""
        parts = self.leads if self.kind.frames else ["station"]
        return [f"weights.{part}.safetensors" for part in parts]

    def shrink(self, frame_km: float) -> int:
        """Return how many of a frame's pixels, of `frame_km` a side, span one of the network's.

        A cloud network refuses frames that are too coarse, since their clouds would seem slow.
        """
        if self.kind.frames and frame_km >= MOST_PIXEL_RATIO * self.pixel_km:
            raise InputError(
                f"{self.network} learns from pixels of {self.pixel_km:.1f} km, and these frames "
                f"have {frame_km:.1f} km. Train it on frames like these."
            )
        return max(1, round(self.pixel_km / frame_km))


class SatelliteManifest(Struct, frozen=True):
    """The content of a satellite bundle's `manifest.json`.

    `band` holds a station network's p10 and p90 errors in clear-sky index, now and at each lead.
    """

    format: int
    name: SafeName
    satellite: NetworkDesign
    band: list[tuple[float, float]]
    sha256: Checksums

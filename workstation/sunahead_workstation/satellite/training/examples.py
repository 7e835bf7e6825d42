"""Training examples for the satellite networks, and their losses."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import cv2
import numpy as np
import torch
from torch import Tensor, nn

from sunahead.core.arrays import Floats
from sunahead.core.errors import InputError
from sunahead.core.files import MIB
from sunahead.core.times import MINUTE
from sunahead_workstation.satellite.imagery.archive import Archive
from sunahead_workstation.satellite.imagery.sources import SatelliteSource
from sunahead_workstation.satellite.motion.forecasts import TARGET_WITHIN
from sunahead_workstation.satellite.networks.design import NetworkDesign
from sunahead_workstation.satellite.networks.inputs import (
    geography,
    measured_index,
    metadata,
    station_images,
)
from sunahead_workstation.satellite.networks.trained import SIDE_UNIT

# A batch is the network's two inputs, the targets, and their weights.
Batch = Sequence[Floats]

# The memory for frames that are read again. More saves reading them from disk.
_CACHE_BYTES = 256 * MIB
# The bound on the logarithm of a random zoom or brightness. A wider one gives more variety, and
# clouds that are less like real ones.
_MOST_LOG_FACTOR = 0.25


def as_tensors(batch: Batch, module: nn.Module) -> list[Tensor]:
    """Convert a batch to float tensors on a module's device."""
    device = next(module.parameters()).device
    return [torch.from_numpy(part).float().to(device) for part in batch]


class WeightedError(nn.Module):
    """A network's weighted mean absolute error for a `power` of 1, or mean square for 2."""

    def __init__(self, network: nn.Module, power: int) -> None:
        super().__init__()
        self.network, self._power = network, power

    def forward(self, batch: Batch) -> Tensor:
        *inputs, targets, weights = as_tensors(batch, self)
        error: Tensor = self.network(*inputs) - targets
        return (weights * error.abs() ** self._power).mean()


class _AveragedFrames:
    """An archive's frames, in which each pixel is the mean of a design's pixel around it.

    The frames that were last read are kept, in up to `most_bytes`.
    """

    def __init__(self, archive: Archive, design: NetworkDesign, most_bytes: int) -> None:
        self.shape, self.shrink = archive.crop.latitude.shape, design.shrink(archive.crop.mean_km)
        self.geography, box = geography(archive), (self.shrink, self.shrink)

        def albedo(time: int) -> Floats:
            return np.asarray(cv2.blur(archive.albedo(time), box))

        self.albedo = lru_cache(most_bytes // self.geography[0].nbytes)(albedo)


class CloudExamples:
    """Patches of consecutive frames, each with the same patch `lead` minutes after the last.

    A patch has at most `side` of the design's pixels a side. With `augment`, all of its planes are
    turned, mirrored and zoomed alike, at random, and its frames are brightened or dimmed alike.
    That is other weather in another wind, so the wind must be read from the frames.
    """

    def __init__(
        self,
        sources: Sequence[SatelliteSource],
        design: NetworkDesign,
        lead: int,
        side: int,
        *,
        augment: bool,
    ) -> None:
        self._augment, self._examples = augment, list[tuple[_AveragedFrames, list[int]]]()
        for source in sources:
            archive = source.archive
            frames = _AveragedFrames(archive, design, _CACHE_BYTES // len(sources))
            for time in source.times:
                times = archive.history(time, design.kind.frames, design.step_minutes * MINUTE)
                later = archive.near(time + lead * MINUTE, TARGET_WITHIN)
                if times and later and later > time and archive.day(later) == archive.day(times[0]):
                    self._examples.append((frames, [*times, later]))
        if not self._examples:
            raise InputError(
                f"no training day has {design.kind.frames} frames {design.step_minutes} minutes "
                f"apart and another {lead} minutes later. Add files, or choose another --lead."
            )
        shortest = min(min(frames.shape) // frames.shrink for frames, _ in self._examples)
        self._side = min(side, shortest - shortest % SIDE_UNIT)
        if self._side < 2 * SIDE_UNIT:
            raise InputError(
                f"a crop has under {2 * SIDE_UNIT} pixels of {design.pixel_km:.1f} km a side. "
                "Raise --crop-km, or lower any --pixel-km."
            )

    def __len__(self) -> int:
        return len(self._examples)

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        """Draw `count` random patches of albedo and geography, with their targets."""
        patches = []
        for number in rng.integers(len(self), size=count):
            frames, times = self._examples[number]
            planes = *frames.geography, *map(frames.albedo, times)
            patch = _resampled(planes, self._placement(rng, frames), self._side)
            if self._augment:
                patch[3:] *= _random_factor(rng)
            patches.append(patch)
        stack = np.array(patches).clip(max=1)
        return stack[:, 3:-1], stack[:, :3], stack[:, -1], np.ones(1)

    def _placement(self, rng: np.random.Generator, frames: _AveragedFrames) -> Floats:
        """Draw the (2, 3) affine map from a patch's x and y to its frame's, in pixels."""
        span, axes = frames.shrink * (self._side - 1), frames.shrink * np.eye(2)
        top, left = (rng.integers(length - span) for length in frames.shape)
        if self._augment:
            angle, mirror = rng.uniform(0, 2 * math.pi), rng.choice([1, -1])
            cos, sin = math.cos(angle), math.sin(angle)
            axes = axes @ [[mirror * cos, -sin], [mirror * sin, cos]] * _random_factor(rng)
        centre = np.array([left, top]) + span / 2
        return np.column_stack([axes, centre - axes.sum(axis=1) * (self._side - 1) / 2])


def _random_factor(rng: np.random.Generator) -> float:
    """Draw a factor near 1, for a zoom or a brightness."""
    return math.exp(rng.uniform(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR))


def _resampled(planes: Sequence[Floats], placement: Floats, side: int) -> Floats:
    """Cut a (plane, side, side) patch by an affine map. Beyond its edge, a plane is reflected."""
    flags, border = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REFLECT
    return np.array(
        [cv2.warpAffine(plane, placement, (side, side), None, flags, border) for plane in planes]
    )


class StationExamples:
    """Each frame's bands and metadata, with what the station measured then and at each lead."""

    def __init__(self, sources: Sequence[SatelliteSource], design: NetworkDesign) -> None:
        self._history, leads = design.kind.history, (0, *design.leads)
        self._examples: list[tuple[Archive, int, Floats, Floats]] = []
        for source in sources:
            archive = source.archive
            for time in source.times if source.measured else ():
                assert source.measured
                clearsky_index = measured_index(archive, source.measured, time, leads)
                if (
                    np.isfinite(clearsky_index).any()
                    and station_images(archive, time, self._history[-1:]) is not None
                ):
                    self._examples.append(
                        (archive, time, metadata(archive, time, leads), clearsky_index)
                    )
        if not self._examples:
            bands = " and all five bands" if self._history else ""
            raise InputError(
                f"{design.network} needs days with a measurements.csv beside the files{bands}, "
                "both to train and to validate on. Add them."
            )

    def __len__(self) -> int:
        return len(self._examples)

    def errors(self, forecast: Callable[[Archive, int], Floats | None]) -> Floats:
        """Return the (example, output) measured clear-sky index minus the forecast one."""
        return np.array(
            [i - np.asarray(forecast(archive, t)) for archive, t, _, i in self._examples]
        )

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        """Draw `count` random examples. The weights turn a squared error into (kW/m²)²."""
        chosen = [self._examples[number] for number in rng.integers(len(self), size=count)]
        bands = np.array([station_images(a, time, self._history) for a, time, *_ in chosen])
        features, clearsky_index = (
            np.array([example[part] for example in chosen]) for part in (2, 3)
        )
        clear = features[:, -clearsky_index.shape[1] :]
        return (
            bands,
            features,
            np.nan_to_num(clearsky_index),
            clear**2 * np.isfinite(clearsky_index),
        )

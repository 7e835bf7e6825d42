"""Training examples for the satellite networks, and their losses."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from sunahead.core.arrays import Floats
from sunahead.core.errors import InputError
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


class CloudExamples:
    """Patches of consecutive frames, each with the same patch `lead` minutes after the last.

    A patch has at most `side` pixels a side. With `flips`, all of its planes are mirrored alike, at
    random. That is the same weather in another wind, so the wind must be read from the frames.
    """

    def __init__(
        self,
        sources: Sequence[SatelliteSource],
        design: NetworkDesign,
        lead: int,
        side: int,
        *,
        flips: bool,
    ) -> None:
        self._flips = flips
        self._examples: list[tuple[Archive, Floats, list[int]]] = []
        for source in sources:
            archive, planes = source.archive, geography(source.archive)
            for time in source.times:
                times = archive.history(time, design.kind.frames, design.step_minutes * MINUTE)
                later = archive.near(time + lead * MINUTE, TARGET_WITHIN)
                if times and later and later > time and archive.day(later) == archive.day(times[0]):
                    self._examples.append((archive, planes, [*times, later]))
        if not self._examples:
            raise InputError(
                f"no training day has {design.kind.frames} frames {design.step_minutes} minutes "
                f"apart and another {lead} minutes later. Add files, or choose another --lead."
            )
        shortest = min(min(planes.shape[1:]) for _, planes, _ in self._examples)
        self._side = min(side, shortest - shortest % SIDE_UNIT)
        if self._side < 2 * SIDE_UNIT:
            raise InputError(f"a crop has under {2 * SIDE_UNIT} pixels a side. Raise --crop-km.")

    def __len__(self) -> int:
        return len(self._examples)

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        """Draw `count` random patches of albedo and geography, with their targets."""
        patches = []
        for number in rng.integers(len(self), size=count):
            archive, planes, times = self._examples[number]
            top, left = (rng.integers(side - self._side + 1) for side in planes.shape[1:])
            window = slice(top, top + self._side), slice(left, left + self._side)
            patch = np.array([p[window] for p in (*planes, *map(archive.albedo, times))])
            axes = tuple(axis for axis in (1, 2) if self._flips and rng.integers(2))
            patches.append(np.flip(patch, axes))
        stack = np.array(patches)
        return stack[:, 3:-1], stack[:, :3], stack[:, -1], np.ones(1)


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

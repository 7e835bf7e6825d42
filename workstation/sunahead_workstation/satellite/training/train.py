"""Training a satellite network into a bundle. The same command resumes it."""

import hashlib
import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import safetensors
import safetensors.torch
import torch
from torch import nn

from sunahead.core.errors import InputError
from sunahead.core.files import require_vacant, write_atomically
from sunahead.core.times import MINUTE
from sunahead.runtimes.manifest import CARD, FORMAT, MANIFEST
from sunahead_training.data.splits import TEST, TEST_SHARE, TRAIN, VALIDATION, day_roles
from sunahead_training.models.cost import parameters
from sunahead_training.models.stored_keys import stored_state
from sunahead_workstation.satellite.imagery.sources import SatelliteSource
from sunahead_workstation.satellite.networks.design import (
    NetworkDesign,
    RecipeName,
    SatelliteManifest,
)
from sunahead_workstation.satellite.networks.irradiancenet import LEGACY_KEY
from sunahead_workstation.satellite.networks.trained import SatelliteModel, build
from sunahead_workstation.satellite.scoring.scores import evaluate
from sunahead_workstation.satellite.scoring.tables import markdown
from sunahead_workstation.satellite.training.examples import CloudExamples, StationExamples
from sunahead_workstation.satellite.training.fitting import RECIPES, TrainingOptions, fit

log = logging.getLogger(__name__)

_PROGRESS = ".training"
# Training, validation and testing need a day each.
_FEWEST_DAYS = 3


def usual_step(sources: Sequence[SatelliteSource]) -> int:
    """Choose the minutes between a network's input frames.

    It is the least multiple of the median gap that reaches 10 minutes, and at most 180.
    """
    gaps = np.concatenate([np.diff(source.archive.times) for source in sources])
    usual = max(1, round(float(np.median(gaps)) / MINUTE)) if len(gaps) else 10
    return min(usual * -(-10 // usual), 180)


def network_pixel_km(sources: Sequence[SatelliteSource], wanted_km: float | None) -> float:
    """Return the whole multiple of the first source's pixel that is nearest to `wanted_km`."""
    frame_km = sources[0].archive.crop.mean_km
    return round(frame_km * max(1, round((wanted_km or 0) / frame_km)), 3)


def split(sources: Sequence[SatelliteSource]) -> dict[int, list[SatelliteSource]]:
    """Split the sources by day into `TRAIN`, `VALIDATION` and `TEST`.

    A date has the same role at every site, because their crops may overlap.
    """
    days = {source.archive.day(time) for source in sources for time in source.times}
    if len(days) < _FEWEST_DAYS:
        raise InputError(
            f"the files have {len(days)} usable day(s). Training needs {_FEWEST_DAYS}: to learn "
            "from, to validate on and to test on."
        )
    roles = day_roles([(0.0, 0.0, day) for day in days], (), TEST_SHARE)
    chosen = {r: frozenset(d[2] for d in roles if roles[d] == r) for r in (TRAIN, VALIDATION, TEST)}
    return {role: [replace(one, days=days) for one in sources] for role, days in chosen.items()}


def train_bundle(
    sources: Sequence[SatelliteSource],
    design: NetworkDesign,
    options: TrainingOptions,
    out: Path,
    label: str,
) -> str:
    """Train a design's networks, write their bundle to `out`, and return its model card."""
    by_role, files, networks = split(sources), {}, list[nn.Module]()
    examples: list[CloudExamples | StationExamples]
    if design.kind.frames:
        recipe = RECIPES[options.recipe]
        examples = [
            CloudExamples(by_role[TRAIN], design, lead, recipe.patch, augment=recipe.augment)
            for lead in design.leads
        ]
    else:
        examples = [StationExamples(by_role[TRAIN], design)]
        validation = StationExamples(by_role[VALIDATION], design)
    progress = _progress_folder(out, sources, design, options)
    count, legacy = len(examples[0]), _holds_legacy_form(progress / design.weight_files[0])
    for file, lead in zip(design.weight_files, design.leads, strict=False):
        torch.manual_seed(options.seed)
        network = build(design, lead, legacy=legacy)
        if networks:  # The previous lead's weights are a better start than random ones.
            network.load_state_dict(networks[-1].state_dict())
        # A lead's examples are let go after its fit, because they keep frames in memory.
        fit(network, examples.pop(0), design, options, lead, progress / file)
        networks.append(network.cpu())
        files[file] = safetensors.torch.save(stored_state(network))

    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    name = f"{design.network}-{hashlib.sha256(''.join(sums.values()).encode()).hexdigest()[:6]}"
    model = SatelliteModel(name, design, networks, np.empty((0, 2)))
    if not design.kind.frames:
        errors = validation.errors(model.station)
        errors[:, np.isnan(errors).all(axis=0)] = np.linspace(-1, 1, len(errors))[:, None]
        model.band = np.nanquantile(errors, (0.1, 0.9), axis=0).T.round(4)
    card = (
        f"# {name}\n\n`{design.network}`, with {parameters(networks[0]):,} parameters, trained for "
        f"{options.steps:,} steps of the `{options.recipe}` recipe from seed {options.seed}, on "
        f"{count:,} examples. "
        f"On its test days:\n\n{markdown(evaluate(by_role[TEST], [model], design.leads, label))}"
    )
    manifest = SatelliteManifest(FORMAT, name, design, model.band.tolist(), sums)
    files |= {CARD: card.encode(), MANIFEST: msgspec.json.format(msgspec.json.encode(manifest))}
    for file, content in files.items():  # the manifest is last, and makes the folder a bundle
        write_atomically(out / file, content)
    shutil.rmtree(progress)
    return card


def _holds_legacy_form(checkpoint: Path) -> bool:
    """Return whether a run was begun with IrradianceNet's older form, in which it must go on."""
    try:
        return LEGACY_KEY in safetensors.torch.load_file(checkpoint)
    except (OSError, safetensors.SafetensorError):  # `fit` reports a damaged one.
        return False


def _progress_folder(
    out: Path, sources: Sequence[SatelliteSource], design: NetworkDesign, options: TrainingOptions
) -> Path:
    """Return the folder of checkpoints, whose name is a hash of all that decides the result."""
    data = [(source.archive.site.location, source.times) for source in sources]
    asked = [design, options.steps, options.seed, bool(options.resnet), data]
    if options.recipe != RecipeName.paper:  # Runs begun before there were recipes keep their name.
        asked.append(options.recipe)
    folder = out / f"{_PROGRESS}-{hashlib.sha256(msgspec.json.encode(asked)).hexdigest()[:12]}"
    if not folder.exists() and any(out.glob(f"{_PROGRESS}-*")):
        raise InputError(
            f"{out}: it was begun with other files or options. Repeat its command to resume it, "
            "or choose a new --out."
        )
    if not folder.exists():
        require_vacant(out)
        folder.mkdir(parents=True)
    return folder

"""Building a bundle from a finished run. It is written only if every variant passes."""

import hashlib
import logging
import tempfile
from collections.abc import Mapping
from pathlib import Path

import msgspec
import numpy as np

from sunahead.core.arrays import Array, Floats
from sunahead.core.errors import InputError
from sunahead.core.horizon import LEADS, WINDOW
from sunahead.runtimes import manifest as names
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.graphs import LOADERS
from sunahead.runtimes.manifest import Manifest, Precision, Preprocessing, Runtime, graph_file
from sunahead.runtimes.model import Model, load_model
from sunahead_export.card import model_card
from sunahead_export.plans import plans_for
from sunahead_export.quiet import quietly
from sunahead_export.scores import (
    Graphs,
    TorchReference,
    VariantScore,
    sample_simulated_and_recorded,
)
from sunahead_export.variants import calibration_inputs, float_graphs, int8_graphs, report_plan
from sunahead_export.vectors import make_vectors, vectors_file
from sunahead_training.data.splits import days_of
from sunahead_training.fitting.run import Run
from sunahead_training.models.weights import load_network

log = logging.getLogger(__name__)

# No variant may raise torch's RMSE on the test days by more than this share.
MOST_ADDED_RMSE = 0.01
# A float graph should differ from torch only by rounding. This limit is an RMS, in W/m².
_MAX_FLOAT_DIFFERENCE = 0.1
# The most simulated frames to score, and the most recorded ones. More would steady the scores and
# slow the export.
_TEST_FRAMES, _VALIDATION_FRAMES = 1200, 600
# Fewer days than this cannot show that int8 arithmetic is safe under every sky.
_FEWEST_VALIDATION_DAYS = 5
# How far, in clear-sky index, a device may differ on the test vectors, because processors round
# differently. The int8 slack is added to the difference that is measured at export.
_FLOAT_TOLERANCE, _INT8_SLACK = 0.001, 0.03

Variants = Mapping[tuple[Runtime, Precision], Graphs]


def build_bundle(run: Run, out: Path, notes: str = "") -> Manifest:
    """Convert, quantize and score a run, and write its bundle. `notes` ends the model card."""
    network, _ = load_network(run.weights)
    cache, splits = run.cache, run.splits
    validation = None
    if (days := len(days_of(cache, splits.validation))) >= _FEWEST_VALIDATION_DAYS:
        validation = TorchReference(
            network,
            cache,
            sample_simulated_and_recorded(cache, splits.validation, _VALIDATION_FRAMES),
        )
    else:
        log.warning(
            "int8 arithmetic is not tried. It needs %d validation days, and this run has %d.",
            *(_FEWEST_VALIDATION_DAYS, days),
        )
    inputs, variants, plans = calibration_inputs(run, network), {}, {}
    for runtime in names.RUNTIMES:
        log.info("Converting to %s.", runtime)
        floats = float_graphs(runtime, network)
        plans[runtime], int8 = int8_graphs(
            runtime, floats, inputs, plans_for(run.architecture), validation
        )
        report_plan(runtime, plans[runtime])
        for precision, graphs in zip(names.PRECISIONS, (floats, int8), strict=True):
            variants[runtime, precision] = graphs

    test = TorchReference(
        network, cache, sample_simulated_and_recorded(cache, splits.test, _TEST_FRAMES)
    )
    with quietly():
        scores = {variant: test.score(variant[0], graphs) for variant, graphs in variants.items()}
    for (runtime, precision), score in scores.items():
        check(run.folder, runtime, precision, score)

    weights = run.weights.read_bytes()
    name = f"{run.settings.family}-{hashlib.sha256(weights).hexdigest()[:6]}"
    preprocessing = Preprocessing(run.architecture.layout, run.architecture.channels, 128)
    windows, clearsky_index = make_vectors(network, preprocessing)
    files = {
        graph_file(part, *variant): content
        for variant, graphs in variants.items()
        for part, content in graphs.items()
    }
    files[names.WEIGHTS] = weights
    files[names.VECTORS] = vectors_file(windows, clearsky_index, preprocessing)
    files[names.CARD] = model_card(name, run, network, test, scores, plans, notes).encode()
    tolerance: dict[Precision, float] = {
        "float": _FLOAT_TOLERANCE,
        "int8": _int8_tolerance(variants, preprocessing, windows, clearsky_index),
    }
    # The card is for people, who may edit it, and git may change its line ends.
    sums = {n: hashlib.sha256(c).hexdigest() for n, c in sorted(files.items()) if n != names.CARD}
    manifest = Manifest(names.FORMAT, name, preprocessing, 5, 15, tolerance, sums)
    assert (manifest.window, manifest.leads) == (WINDOW, LEADS)
    files[names.MANIFEST] = msgspec.json.format(msgspec.json.encode(manifest)) + b"\n"
    _write(out, files)
    return manifest


def check(run: Path, runtime: Runtime, precision: Precision, score: VariantScore) -> None:
    """Refuse a float variant that differs from torch, or an int8 one that adds over 1 % to RMSE."""
    log.info(
        "%s %s on test days: RMSE %.1f W/m², %+.2f %% from torch.",
        *(runtime, precision, score.rmse, 100 * score.added_rmse),
    )
    if precision == "float" and not score.rms_difference <= _MAX_FLOAT_DIFFERENCE:
        raise InputError(
            f"{run}: {runtime} float differs from torch by {score.rms_difference:.2f} W/m². "
            "No bundle was written. Install the converters at the versions in constraints.txt."
        )
    if not score.added_rmse <= MOST_ADDED_RMSE:
        raise InputError(
            f"{run}: {runtime} {precision} adds {score.added_rmse:.1%} to RMSE on the test days, "
            f"and the limit is {MOST_ADDED_RMSE:.0%}. No bundle was written. "
            "Train for longer, or on more days."
        )


def _int8_tolerance(
    variants: Variants, preprocessing: Preprocessing, windows: Array, clearsky_index: Floats
) -> float:
    """Return the int8 graphs' largest error on the test vectors, plus the slack."""
    worst = 0.0
    for runtime in names.RUNTIMES:
        encoder, temporal = (
            LOADERS[runtime](variants[runtime, "int8"][p]) for p in names.GRAPH_NAMES
        )
        model = Model("", preprocessing, encoder, temporal)
        worst = max(worst, float(np.abs(model.forecast_windows(windows) - clearsky_index).max()))
    return round(worst + _INT8_SLACK, 3)


def _write(out: Path, files: Mapping[str, bytes]) -> None:
    """Write the files to a scratch folder, and rename it once every variant has loaded."""
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".export-") as scratch:
        folder = Path(scratch, "bundle")
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        for runtime in names.RUNTIMES:
            for precision in names.PRECISIONS:
                load_model(open_bundle(folder), runtime, precision)
        if out.exists():
            out.rmdir()
        folder.rename(out)

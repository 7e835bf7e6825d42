"""One runtime's float graphs, and the int8 graphs with the most int8 that keeps their accuracy."""

import logging
from collections.abc import Sequence
from functools import cache

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.imaging.channels import channels
from sunahead.runtimes.manifest import GRAPH_NAMES, GraphName, Runtime
from sunahead_export import to_onnx, to_tflite
from sunahead_export.graphs import exportable
from sunahead_export.plans import DESCRIPTIONS, FLOAT_ARITHMETIC, Coverage, Plan
from sunahead_export.quiet import quietly
from sunahead_export.scores import Graphs, TorchReference, sample_simulated_and_recorded
from sunahead_training.fitting.held_out import encoded_windows, torch_steps
from sunahead_training.fitting.run import Run
from sunahead_training.models.network import Network

log = logging.getLogger(__name__)

_FORMATS = {"onnx": to_onnx, "tflite": to_tflite}
# This many simulated frames, and as many recorded ones, set the activation ranges. More would cover
# rarer skies and slow the export.
_CALIBRATION_FRAMES = 64
# A plan must change the RMSE by at most half the limit of 1 %, in either direction, because other
# days may turn a lucky fall into a rise. Its RMS difference from torch may be a tenth of the RMSE,
# because independent noise of that size adds 0.5 %.
_MOST_CHANGE, _MAX_DIFFERENCE = 0.005, 0.1


def calibration_inputs(run: Run, network: Network) -> dict[GraphName, Sequence[Floats]]:
    """Sample inputs for each graph from the training days, both recorded and simulated."""
    shuffled = np.random.default_rng(0).permutation(run.splits.train)
    rows, names = (
        sample_simulated_and_recorded(run.cache, shuffled, _CALIBRATION_FRAMES),
        run.architecture.channels,
    )
    return {
        "encoder": [channels(run.cache.view(row), names)[None] for row in rows],
        "temporal": list(encoded_windows(torch_steps(network)[0], run.cache, rows, names)),
    }


def float_graphs(runtime: Runtime, network: Network) -> Graphs:
    """Convert a network's encoder and temporal model to one runtime's float graphs."""
    with quietly():
        return {p: _FORMATS[runtime].convert(*pair) for p, pair in exportable(network).items()}


def int8_graphs(
    runtime: Runtime,
    floats: Graphs,
    inputs: dict[GraphName, Sequence[Floats]],
    plans: Sequence[Plan],
    validation: TorchReference | None,
) -> tuple[Plan, Graphs]:
    """Return the first plan that keeps its accuracy on the validation days, and its graphs.

    If none does, or `validation` is None, the last and most cautious plan is taken.
    """

    @cache
    def quantized(part: GraphName, coverage: Coverage) -> bytes:
        with quietly():
            content: bytes = _FORMATS[runtime].quantize(floats[part], coverage, inputs[part])
            return content

    def graphs(plan: Plan) -> Graphs:
        return {part: quantized(part, plan[part]) for part in GRAPH_NAMES}

    for plan in plans[:-1] if validation else ():
        assert validation
        score = validation.score(runtime, graphs(plan))
        log.info(
            "%s int8 (%s): RMSE %+.2f %% on validation days, %.1f W/m² from torch.",
            runtime,
            ", ".join(f"{part}: {coverage}" for part, coverage in plan.items()),
            100 * score.added_rmse,
            score.rms_difference,
        )
        if (
            abs(score.added_rmse) <= _MOST_CHANGE
            and score.rms_difference <= _MAX_DIFFERENCE * score.rmse
        ):
            return plan, graphs(plan)
    return plans[-1], graphs(plans[-1])


def report_plan(runtime: Runtime, plan: Plan) -> None:
    """Log the plan that was taken, with a warning for each graph whose arithmetic stays float."""
    for part, coverage in plan.items():
        taken = f"Plan taken for {runtime} int8, {part}: {DESCRIPTIONS[coverage]}."
        if coverage in FLOAT_ARITHMETIC:
            log.warning("%s This graph is no faster than the float one.", taken)
        else:
            log.info("%s", taken)

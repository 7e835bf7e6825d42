import logging
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from ai_edge_litert.interpreter import Interpreter

from sunahead.core.errors import InputError
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.graphs import LOADERS
from sunahead.runtimes.manifest import GRAPH_NAMES, RUNTIMES
from sunahead_export import to_onnx, to_tflite
from sunahead_export.build import check
from sunahead_export.plans import DESCRIPTIONS, plans_for
from sunahead_export.scores import VariantScore
from sunahead_export.variants import report_plan
from sunahead_training.models.catalogue import architecture_of
from sunahead_training.models.xception import TransposedXception
from tests.support.commands import refusal, replayed, sunahead
from tests.support.payloads import check_payload


@pytest.mark.slow
def test_a_trained_run_becomes_a_bundle_that_replays(trained, simulated, tmp_path):
    out, notes = tmp_path / "bundle", tmp_path / "notes.md"
    notes.write_text("Credit: ours.")
    result = sunahead("export", trained, "--out", out, "--notes", notes)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "It needs 5 validation days, and this run has 1." in result.stderr
    assert result.stderr.count("This graph is no faster than the float one.") == 4
    name, card = open_bundle(out).manifest.name, (out / "MODEL_CARD.md").read_text()
    assert card.endswith("Credit: ours.\n") and "| simulated | smart persistence |" in card
    for runtime in RUNTIMES:
        assert f"| {runtime} int8 |" in card
        float_size, int8_size = (
            sum((out / f"{part}.{precision}.{runtime}").stat().st_size for part in GRAPH_NAMES)
            for precision in ("float", "int8")
        )
        assert int8_size < 0.9 * float_size  # with so few days, the dense layers stay float
        payload = replayed(simulated, "--model", out, "--runtime", runtime, "--no-sensor")[10]
        check_payload(payload)
        assert (payload["model"], payload["method"]) == (name, "camera")
    here = str(Path(__file__).parents[2]).encode()
    assert not any(here in path.read_bytes() for path in out.iterdir())
    assert "not empty" in refusal("export", trained, "--out", out)


def onnx_computes_in_int8(content, tmp_path):
    """Say whether ONNX Runtime runs any convolution of this graph in integers."""
    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath, options.log_severity_level = str(tmp_path / "run.onnx"), 3
    onnxruntime.InferenceSession(content, options)
    return any(n.op_type == "QLinearConv" for n in onnx.load(tmp_path / "run.onnx").graph.node)


def tflite_computes_in_int8(content, _):
    """Say whether any convolution of this graph takes integers."""
    graph = Interpreter(model_content=content)
    types = {tensor["index"]: tensor["dtype"] for tensor in graph.get_tensor_details()}
    convolutions = [op for op in graph._get_ops_details() if op["op_name"] == "CONV_2D"]
    return any(types[op["inputs"][0]] == np.int8 for op in convolutions)


@pytest.mark.parametrize("coverage", DESCRIPTIONS)
@pytest.mark.parametrize(
    ("runtime", "converter", "computes_in_int8"),
    [("onnx", to_onnx, onnx_computes_in_int8), ("tflite", to_tflite, tflite_computes_in_int8)],
)
def test_a_plan_is_warned_of_exactly_when_its_arithmetic_is_float(
    runtime, converter, computes_in_int8, coverage, tmp_path, caplog
):
    frame = np.random.default_rng(0).random((1, 128, 128, 6), np.float32)
    floats = (open_bundle().folder / f"encoder.float.{runtime}").read_bytes()
    in_int8 = computes_in_int8(converter.quantize(floats, coverage, [frame]), tmp_path)
    with caplog.at_level(logging.INFO, "sunahead_export"):
        report_plan(runtime, {"encoder": coverage})
    said = caplog.records[-1]
    assert said.message.startswith(f"Plan taken for {runtime} int8, encoder: int8 ")
    assert said.levelname == ("INFO" if in_int8 else "WARNING")
    assert ("float arithmetic" in said.message) != in_int8


def test_a_temporal_graph_with_no_convolution_is_not_said_to_compute_in_int8():
    plans = plans_for(architecture_of("cnn-rgb", "compact"))
    assert all("float arithmetic" in DESCRIPTIONS[plan["temporal"]] for plan in plans)
    assert plans[0]["encoder"] == "whole"


def test_a_transposed_layer_converts_to_tflite():
    layer = TransposedXception(4, 8, ("identity", "depthwise3")).eval()
    x = torch.rand(1, 4, 8, 8)
    graph = LOADERS["tflite"](to_tflite.convert(layer, x))
    np.testing.assert_allclose(graph(x.numpy()), layer(x).detach(), atol=1e-5)


@pytest.mark.parametrize(
    ("precision", "score", "words"),
    [
        ("int8", VariantScore(101.1, 0.011, 15), "adds 1.1% to RMSE"),
        ("int8", VariantScore(float("nan"), float("nan"), 0), "to RMSE"),
        ("float", VariantScore(100, 0, 2), "differs from torch"),
    ],
)
def test_a_variant_that_loses_accuracy_fails(precision, score, words):
    check(Path("run"), "onnx", "int8", VariantScore(100.9, 0.009, 13))
    with pytest.raises(InputError, match=words):
        check(Path("run"), "onnx", precision, score)

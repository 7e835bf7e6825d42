from collections import Counter

import numpy as np
import onnx
import pytest
from ai_edge_litert.interpreter import Interpreter
from onnx import numpy_helper

from sunahead.imaging.channels import channels
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.graphs import LOADERS
from sunahead_export import to_onnx, to_tflite
from sunahead_export.dataflow import Operation, concatenated, float_ends
from sunahead_export.tflite_graph import TfliteGraph


def shipped(name):
    return (open_bundle().folder / name).read_bytes()


@pytest.fixture(scope="module")
def frames():
    bundle = open_bundle()
    views = np.load(bundle.folder / "vectors.npz")["windows"][0]
    return [channels(view, bundle.manifest.preprocessing.channels)[None] for view in views]


def tflite_operators(content):
    """Return the name of each operator, with the details of its first input."""
    graph = Interpreter(model_content=content)
    tensors = {tensor["index"]: tensor for tensor in graph.get_tensor_details()}
    return [(op["op_name"], tensors[op["inputs"][0]]) for op in graph._get_ops_details()]


def test_only_what_lies_between_convolutions_is_int8():
    operations = [
        Operation("concatenation", ["input", "input"], ["head"]),
        Operation("convolution", ["head"], ["first"]),
        Operation("other", ["first"], ["left", "right"]),
        Operation("concatenation", ["right", "first"], ["joined"]),
        Operation("convolution", ["joined"], ["last"]),
        Operation("concatenation", ["last", "left"], ["output"]),
    ]
    assert float_ends(operations) == {"head", "output"}
    assert concatenated(operations) == {"right": "joined", "first": "joined"}


@pytest.mark.parametrize(("part", "merged", "pools"), [("encoder", 24, 5), ("temporal", 8, 0)])
def test_merged_pixels_and_int8_pools_change_no_bit(part, merged, pools, frames, monkeypatch):
    encode = LOADERS["tflite"](shipped("encoder.float.tflite"))
    sample = frames[0] if part == "encoder" else np.concatenate([encode(x) for x in frames])
    with monkeypatch.context() as patch:
        for edit in ("merge_pixels", "quantize_before_pooling"):
            patch.setattr(TfliteGraph, edit, lambda _: None)
        plain = to_tflite.quantize(shipped(f"{part}.float.tflite"), "convolutions", [sample])
    graph = TfliteGraph(plain)
    graph.quantize_before_pooling()
    graph.merge_pixels()
    edited = graph.serialised()
    np.testing.assert_array_equal(*(LOADERS["tflite"](c)(sample) for c in (edited, plain)))
    for content in (edited, shipped(f"{part}.int8.tflite")):
        found = tflite_operators(content)
        assert next(x["shape"][3] for name, x in found if name == "CONV_2D") == merged
        assert sum(name == "MAX_POOL_2D" and x["dtype"] == np.int8 for name, x in found) == pools


def assert_near_float(runtime, content, frame):
    """A few steps of 8 bits over the state's range are allowed."""
    exact = LOADERS[runtime](shipped(f"encoder.float.{runtime}"))(frame)
    assert np.std(LOADERS[runtime](content)(frame) - exact) < 0.02 * np.ptp(exact)


def test_a_whole_tflite_encoder_is_rounded_only_at_its_start_and_its_relu(frames):
    content = to_tflite.quantize(shipped("encoder.float.tflite"), "whole", frames[:1])
    counts = Counter(name for name, _ in tflite_operators(content))
    assert counts["QUANTIZE"] == 2
    assert_near_float("tflite", content, frames[0])


def test_a_whole_onnx_encoder_concatenates_parts_of_one_scale(frames):
    content = to_onnx.quantize(shipped("encoder.float.onnx"), "whole", frames[:1])
    graph = onnx.load_from_string(content).graph
    values = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    scales = {n.output[0]: values[n.input[1]] for n in graph.node if "Dequantize" in n.op_type}
    layers = [n.input for n in graph.node if n.op_type == "Concat" and len(n.input) == 4]
    assert [len({float(scales[part]) for part in parts}) for parts in layers] == [1] * 5
    assert_near_float("onnx", content, frames[0])

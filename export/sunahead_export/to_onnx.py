"""Conversion to ONNX, and int8 quantization with ONNX Runtime."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from onnxruntime import quantization
from torch import Tensor, nn

from sunahead.core.arrays import Floats
from sunahead_export.dataflow import Kind, Operation, concatenated, float_ends
from sunahead_export.plans import Coverage

_INPUT, _OUTPUT = "input", "output"
_OPSET = 18
# This is the newest version that ONNX Runtime 1.20 reads.
_IR_VERSION = 10


def convert(module: nn.Module, example: Tensor) -> bytes:
    """Convert a module to a serialised float graph."""
    program = torch.onnx.export(
        module,
        (example,),
        input_names=[_INPUT],
        output_names=[_OUTPUT],
        opset_version=_OPSET,
        dynamo=True,
        verbose=False,
    )
    assert program is not None
    return _serialised(program.model_proto)


def quantize(content: bytes, coverage: Coverage, samples: Sequence[Floats]) -> bytes:
    """Quantize a float graph. The sample inputs set the ranges of its activations."""
    model = onnx.load_from_string(content)
    if coverage in ("whole", "convolutions"):
        model = _with_int8_arithmetic(model, samples, whole=coverage == "whole")
    _store_weights_as_int8(model.graph, dense=coverage != "convolution weights")
    return _serialised(model)


def _with_int8_arithmetic(
    model: onnx.ModelProto, samples: Sequence[Floats], *, whole: bool
) -> onnx.ModelProto:
    """Quantize the convolutions that mix channels, and with `whole` all that lies between them."""
    nodes = model.graph.node
    operations = [Operation(_kind(n), n.input, n.output) for n in nodes]
    ends = float_ends(operations)
    chosen = [n.name for n in nodes if (n.output[0] not in ends if whole else _mixes_channels(n))]
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "float.onnx"), Path(folder, "int8.onnx")
        onnx.save(model, source)
        overrides = {}
        if whole and (parts := concatenated(operations)):
            meter = quantization.create_calibrator(source, ["Concat"], str(result))
            meter.collect_data(_CalibrationReader(samples))
            ranges = meter.compute_data()
            overrides = {
                part: [{"rmin": ranges[joined].lowest, "rmax": ranges[joined].highest}]
                for part, joined in parts.items()
            }
        quantization.quantize_static(
            source,
            result,
            _CalibrationReader(samples),
            per_channel=True,
            # Only signed weights use the processor's dot products. They keep to 7 bits, or x86
            # without VNNI would saturate and disagree with ARM.
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
            reduce_range=True,
            nodes_to_quantize=chosen,
            extra_options={"TensorQuantOverrides": overrides},
        )
        return onnx.load(result)


class _CalibrationReader:
    """Feeds sample inputs to ONNX Runtime's calibrator, one at a time."""

    def __init__(self, samples: Sequence[Floats]) -> None:
        self._left = iter(samples)

    def get_next(self) -> dict[str, Floats] | None:
        sample = next(self._left, None)
        return None if sample is None else {_INPUT: sample}


def _kind(node: onnx.NodeProto) -> Kind:
    if _mixes_channels(node):
        return "convolution"
    return "concatenation" if node.op_type == "Concat" else "other"


def _mixes_channels(node: onnx.NodeProto) -> bool:
    """Say whether a node is a convolution that is not depthwise or grouped."""
    grouped = any(attribute.name == "group" and attribute.i > 1 for attribute in node.attribute)
    return node.op_type == "Conv" and not grouped


def _store_weights_as_int8(graph: onnx.GraphProto, *, dense: bool) -> None:
    """Round the remaining float weight matrices, with a scale for each output channel."""
    names = {
        n.input[1] for n in graph.node if _mixes_channels(n) or (dense and n.op_type == "Gemm")
    }
    for tensor in [tensor for tensor in graph.initializer if tensor.name in names]:
        name, weights = tensor.name, numpy_helper.to_array(tensor)
        largest = np.abs(weights).max(axis=tuple(range(1, weights.ndim)), keepdims=True)
        scale = (np.maximum(largest, 1e-12) / 127).astype(np.float32)
        rounded = np.round(weights / scale).astype(np.int8)
        tensor.CopyFrom(numpy_helper.from_array(rounded, f"{name}.int8"))
        graph.initializer.append(numpy_helper.from_array(scale, f"{name}.scale"))
        # The runtime folds Cast and Mul once, at load; it would run DequantizeLinear every time.
        cast = helper.make_node("Cast", [f"{name}.int8"], [f"{name}.f"], to=onnx.TensorProto.FLOAT)
        graph.node.insert(0, helper.make_node("Mul", [f"{name}.f", f"{name}.scale"], [name]))
        graph.node.insert(0, cast)


def _serialised(model: onnx.ModelProto) -> bytes:
    """Serialise a model without its metadata, which is bulky and holds source paths."""
    graph = model.graph
    del graph.value_info[:]
    for item in (graph, *graph.node, *graph.initializer, *graph.input, *graph.output):
        item.ClearField("metadata_props")
        item.ClearField("doc_string")
    model.ir_version = _IR_VERSION
    return bytes(model.SerializeToString())

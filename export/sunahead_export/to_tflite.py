"""Conversion to TFLite, and int8 quantization with the AI Edge quantizer."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import litert_torch
from ai_edge_litert.interpreter import Interpreter
from ai_edge_quantizer import calibrator, qtyping, quantizer, recipe_manager
from ai_edge_quantizer.utils import qsv_utils
from torch import Tensor, nn

from sunahead.core.arrays import Floats
from sunahead_export.dataflow import concatenated, float_ends
from sunahead_export.plans import Coverage
from sunahead_export.tflite_graph import TfliteGraph

_Op = qtyping.TFLOperationName
_ANY_NAME = ".*"


def convert(module: nn.Module, example: Tensor) -> bytes:
    """Convert a module to a serialised float graph."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "float.tflite")
        litert_torch.convert(module, (example,)).export(str(path))
        return path.read_bytes()


def quantize(content: bytes, coverage: Coverage, samples: Sequence[Floats]) -> bytes:
    """Quantize a float graph. Its input and output stay float.

    The sample inputs set the ranges of its activations.
    """
    recipe, operations = recipe_manager.RecipeManager(), TfliteGraph(content).operations()
    if coverage == "whole":
        recipe.add_static_config(_ANY_NAME, _Op.ALL_SUPPORTED, 8, 8)
        # XNNPACK does not take an int8 RELU, which would split the graph in two.
        for kind in (_Op.INPUT, _Op.OUTPUT, _Op.RELU):
            recipe.add_quantization_config(_ANY_NAME, kind, algorithm_key="no_quantize")
        for name in sorted(float_ends(operations)):
            scope = f"^{re.escape(name)};?$"
            recipe.add_quantization_config(scope, _Op.ALL_SUPPORTED, algorithm_key="no_quantize")
    elif coverage == "convolutions":
        recipe.add_static_config(_ANY_NAME, _Op.CONV_2D, 8, 8)
    else:
        recipe.add_weight_only_config(_ANY_NAME, _Op.CONV_2D, 8)
    if coverage != "convolution weights":
        # This pattern differs from `_ANY_NAME` so that it is a rule of its own, and the last.
        recipe.add_weight_only_config("^", _Op.FULLY_CONNECTED, 8)

    ranges = None
    if recipe.need_calibration():
        # The default is a moving average, which would clip the brightest and darkest skies.
        meter = calibrator.Calibrator(
            content, num_threads=1, qsv_update_func=qsv_utils.min_max_update
        )
        ((signature, names),) = Interpreter(model_content=content).get_signature_list().items()
        meter.calibrate({signature: [{names["inputs"][0]: x} for x in samples]}, recipe)
        ranges = meter.get_model_qsvs()
        if coverage == "whole":
            ranges |= {part: ranges[whole] for part, whole in concatenated(operations).items()}
    result = quantizer.Quantizer(bytearray(content), recipe.get_quantization_recipe()).quantize(
        ranges, enable_progress_bar=False, enable_progress_report=False
    )
    graph = TfliteGraph(bytes(result.quantized_model))
    graph.quantize_leaky_relus()
    graph.quantize_before_pooling()
    graph.merge_pixels()
    return graph.serialised()

"""Reading a TFLite graph, and editing a quantized one so that it runs faster."""

import copy
import math
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.tools import flatbuffer_utils

from sunahead_export.dataflow import Kind, Operation

_Code = schema.BuiltinOperator
_KINDS: dict[int, Kind] = {_Code.CONV_2D: "convolution", _Code.CONCATENATION: "concatenation"}


class TfliteGraph:
    """A graph that is unpacked for editing. Tensors are named by their places in its list."""

    def __init__(self, content: bytes) -> None:
        self._model = flatbuffer_utils.read_model_from_bytearray(bytearray(content))
        (graph,) = self._model.subgraphs
        self._tensors, self._operators = graph.tensors, graph.operators

    def serialised(self) -> bytes:
        """Return the content of the graph's file."""
        return bytes(flatbuffer_utils.convert_object_to_bytearray(self._model))

    def operations(self) -> list[Operation]:
        """List the operations in running order."""
        names = [tensor.name.decode() for tensor in self._tensors]
        return [
            Operation(
                _KINDS.get(self._code(operator), "other"),
                [names[tensor] for tensor in operator.inputs if tensor >= 0],
                [names[tensor] for tensor in operator.outputs],
            )
            for operator in self._operators
        ]

    def quantize_leaky_relus(self) -> None:
        """Compute in int8 each LeakyReLU that lies between a DEQUANTIZE and a QUANTIZE.

        The runtimes have that kernel, but the quantizer does not use it.
        """
        for before in self._all(_Code.DEQUANTIZE):
            activation = self._only_reader(before, _Code.LEAKY_RELU)
            if activation and (after := self._only_reader(activation, _Code.QUANTIZE)):
                activation.inputs, activation.outputs = before.inputs, after.outputs
                self._operators.remove(before)
                self._operators.remove(after)

    def quantize_before_pooling(self) -> None:
        """Round the branches of a float Xception layer before its max-pool and concatenation.

        Those two then move a quarter of the bytes. Rounding keeps order, so no answer changes.
        """
        for pool in self._all(_Code.MAX_POOL_2D):
            join = self._only_reader(pool, _Code.CONCATENATION)
            rounding = join and self._only_reader(join, _Code.QUANTIZE)
            if not rounding or pool.inputs[0] not in join.inputs:
                continue
            like, place = rounding.outputs[0], self._operators.index(join)
            rounded = {part: self._tensor(like, self._tensors[part].shape) for part in join.inputs}
            first = [
                self._operator(_Code.QUANTIZE, [part], result)
                for part, result in rounded.items()
                if part != pool.outputs[0]
            ]
            pool.inputs, pool.outputs = [rounded[pool.inputs[0]]], [rounded[pool.outputs[0]]]
            join.inputs, join.outputs = [rounded[part] for part in join.inputs], [like]
            self._operators[place:place] = [*first, pool]
            self._operators.remove(pool)  # This takes it from its earlier place.
            self._operators.remove(rounding)

    def merge_pixels(self) -> None:
        """Let each strided int8 convolution read several pixels of a row as one of more channels.

        The kernels take channels eight at a time, so they waste much of their work on a pixel of
        only four or six. With channels last, the bytes of the input and weights stay as they are.
        """
        for operator in self._all(_Code.CONV_2D):
            source, weights = (self._tensors[tensor] for tensor in operator.inputs[:2])
            options, width, kernel = operator.builtinOptions, source.shape[2], weights.shape[2]
            columns = self._tensors[operator.outputs[0]].shape[2]
            left_padding = max(0, (columns - 1) * options.strideW + kernel - width) // 2
            count = math.gcd(options.strideW, width, kernel, left_padding)
            if count == 1 or source.type != schema.TensorType.INT8:
                continue
            shape, weights.shape = (
                [*tensor.shape[:2], tensor.shape[2] // count, tensor.shape[3] * count]
                for tensor in (source, weights)
            )
            options.strideW //= count
            merged, (original, *rest) = self._tensor(operator.inputs[0], shape), operator.inputs
            reshape = self._operator(_Code.RESHAPE, [original, self._constant(shape)], merged)
            self._operators.insert(self._operators.index(operator), reshape)
            operator.inputs = [merged, *rest]

    def _code(self, operator: Any) -> int:
        return int(self._model.operatorCodes[operator.opcodeIndex].builtinCode)

    def _all(self, code: int) -> list[Any]:
        return [operator for operator in self._operators if self._code(operator) == code]

    def _only_reader(self, operator: Any, code: int) -> Any:
        """Return the operator that reads this one's output, if it is alone and has that code."""
        readers = [other for other in self._operators if operator.outputs[0] in other.inputs]
        return readers[0] if [self._code(reader) for reader in readers] == [code] else None

    def _operator(self, code: int, inputs: list[int], output: int) -> Any:
        """Make an operator that has no options. The caller puts it in its place."""
        codes = self._model.operatorCodes
        if code not in (known.builtinCode for known in codes):
            codes.append(schema.OperatorCodeT(deprecatedBuiltinCode=code, builtinCode=code))
        index = [known.builtinCode for known in codes].index(code)
        return schema.OperatorT(opcodeIndex=index, inputs=inputs, outputs=[output])

    def _tensor(self, like: int, shape: list[int]) -> int:
        """Add a tensor with the type and int8 range of another."""
        tensor = copy.copy(self._tensors[like])
        tensor.shape, tensor.shapeSignature = shape, None
        return self._add(tensor)

    def _constant(self, values: list[int]) -> int:
        """Add a constant int32 vector."""
        buffers = self._model.buffers
        buffers.append(schema.BufferT(data=np.array(values, "<i4").view(np.uint8)))
        kind = schema.TensorType.INT32
        return self._add(schema.TensorT(shape=[len(values)], type=kind, buffer=len(buffers) - 1))

    def _add(self, tensor: Any) -> int:
        tensor.name = f"added_{len(self._tensors)}".encode()
        self._tensors.append(tensor)
        return len(self._tensors) - 1

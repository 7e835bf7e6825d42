"""What both quantizers need to know of a graph's shape, whatever its file format.

A convolution here is one that mixes channels, and operations are listed in running order.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Kind = Literal["convolution", "concatenation", "other"]


class Operation(NamedTuple):
    """One operation of a graph, with the names of the tensors that it reads and writes."""

    kind: Kind
    inputs: Sequence[str]
    outputs: Sequence[str]


def float_ends(operations: Sequence[Operation]) -> set[str]:
    """Return the outputs of the operations that are not convolutions, and not between two.

    These stay float. Before the first convolution there are too few channels to fill an int8
    kernel. After the last there is little work, and int8 would only add rounding.
    """
    after, before = set[str](), set[str]()
    for kind, inputs, outputs in operations:
        if kind == "convolution" or after.intersection(inputs):
            after.update(outputs)
    for kind, inputs, outputs in reversed(operations):
        if kind == "convolution" or before.intersection(outputs):
            before.update(inputs, outputs)
    return {name for operation in operations for name in operation.outputs} - (after & before)


def concatenated(operations: Sequence[Operation]) -> dict[str, str]:
    """Map each part of an int8 concatenation to the tensor that the parts make up.

    If a part takes the range of the whole, it is copied there and not rounded a second time.
    """
    ends = float_ends(operations)
    return {
        part: outputs[0]
        for kind, inputs, outputs in operations
        if kind == "concatenation" and outputs[0] not in ends
        for part in inputs
    }

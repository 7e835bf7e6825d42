"""Quantization plans, which say how much of each graph becomes int8."""

from typing import Literal

from sunahead.runtimes.manifest import GraphName
from sunahead_training.models.architecture import Architecture

Coverage = Literal["whole", "convolutions", "weights", "convolution weights"]
Plan = dict[GraphName, Coverage]

DESCRIPTIONS: dict[Coverage, str] = {
    "whole": "int8 arithmetic from the first convolution to the last",
    "convolutions": "int8 arithmetic in the convolutions that mix channels, float elsewhere",
    "weights": "int8 weights with float arithmetic",
    "convolution weights": "int8 weights in the convolutions only, with float arithmetic",
}
FLOAT_ARITHMETIC: tuple[Coverage, ...] = ("weights", "convolution weights")

# Export tries these in order, from the most int8 to the least. The LSTM's cell state accumulates
# rounding over 20 steps, and the dense layers' output is the forecast itself, so the arithmetic of
# both is float in every plan.
PLANS: tuple[Plan, ...] = (
    {"encoder": "whole", "temporal": "convolutions"},
    {"encoder": "convolutions", "temporal": "convolutions"},
    {"encoder": "weights", "temporal": "convolutions"},
    {"encoder": "weights", "temporal": "weights"},
    {"encoder": "weights", "temporal": "convolution weights"},
)


def plans_for(architecture: Architecture) -> list[Plan]:
    """Return the plans to try for a network, in order.

    The temporal graph of a single-frame network has no convolution to compute in int8.
    """
    if architecture.gates:
        return list(PLANS)
    return [{**plan, "temporal": "weights"} for plan in PLANS[:3]] + [PLANS[-1]]

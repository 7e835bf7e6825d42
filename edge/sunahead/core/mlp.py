"""Small multilayer perceptrons, run in NumPy, whose weights ship in `starting_weights/`."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS

FOLDER = Path(__file__).parents[1] / "starting_weights"
_ZERO = np.zeros((), np.float32)  # NumPy would convert a plain number at every call.


@dataclass(frozen=True)
class Mlp:
    """Dense layers as (inputs, outputs) weights and biases, with ReLU between them."""

    layers: Sequence[tuple[Floats, Floats]]

    def __call__(self, features: Floats) -> Floats:
        """Map (row, feature) inputs to (row, output) values."""
        x: Floats = features.astype(np.float32, copy=False).T  # Long rows are faster for NumPy.
        for number, (weights, bias) in enumerate(self.layers):
            if number:
                np.maximum(x, _ZERO, out=x)
            x = weights.T.dot(x)  # For small matrices, `@` takes twice as long.
            x += bias[:, None]
        return x.T

    def to_npz(self) -> bytes:
        """Return the content of the `.npz` file that `load_pretrained` reads."""
        buffer = io.BytesIO()
        np.savez(buffer, *(part.astype(np.float32) for layer in self.layers for part in layer))
        return buffer.getvalue()


@cache
def load_pretrained(name: str) -> Mlp:
    """Load the perceptron that `recipes/starting_weights.py` fitted under this name."""
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as stored:
        parts = [stored[f"arr_{number}"] for number in range(len(stored.files))]
    return Mlp(list(zip(parts[::2], parts[1::2], strict=True)))


@cache
def load_blend_weights(name: str) -> Mapping[str, Floats]:
    """Load a blend's starting weights: for each forecaster's name, one weight for each lead."""
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as stored:
        return dict(stored)


def lead_features(by_lead: Sequence[Floats] | Floats, shared: ArrayLike) -> Floats:
    """Join features with a value for each lead, and then those with one for all, as rows of leads.

    The result is (lead, feature).
    """
    constants = np.asarray(shared)
    columns = np.empty((len(by_lead) + len(constants), LEADS))
    columns[: len(by_lead)], columns[len(by_lead) :] = by_lead, constants[:, None]
    return columns.T


def sigmoid(x: Floats) -> Floats:
    """Compute the logistic function in a form that cannot overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * x))

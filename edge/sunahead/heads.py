"""Small dense networks, run in NumPy, whose weights ship in `starting_weights/`."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sunahead.arrays import Floats

FOLDER = Path(__file__).parent / "starting_weights"


@dataclass(frozen=True)
class Head:
    """Dense layers as (inputs, outputs) weights and biases, with ReLU between them."""

    layers: Sequence[tuple[Floats, Floats]]

    def __call__(self, features: Floats) -> Floats:
        """(row, feature) to (row, output)."""
        x: Floats = features.astype(np.float32, copy=False).T  # long rows are faster for NumPy
        zeros = np.zeros(x.shape[1], np.float32)  # NumPy compares with a scalar far more slowly
        for number, (weights, bias) in enumerate(self.layers):
            if number:
                np.maximum(x, zeros, out=x)
            x = weights.T @ x
            x += bias[:, None]
        return x.T

    def file(self) -> bytes:
        """The content of its `.npz`."""
        buffer = io.BytesIO()
        np.savez(buffer, *(part.astype(np.float32) for layer in self.layers for part in layer))
        return buffer.getvalue()


@cache
def shipped(name: str) -> Head:
    """The head that `recipes/starting_weights.py` fitted under this name."""
    with np.load(FOLDER / f"{name}.npz", allow_pickle=False) as stored:
        parts = [stored[f"arr_{number}"] for number in range(len(stored.files))]
    return Head(list(zip(parts[::2], parts[1::2], strict=True)))


@cache
def shipped_table(name: str) -> Floats:
    """An array that the same recipe fitted."""
    table: Floats = np.load(FOLDER / f"{name}.npy", allow_pickle=False)
    return table


def sigmoid(x: Floats) -> Floats:
    """The logistic function, without overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * x))

"""Least squares that learns as it goes, in constant time and memory."""

import numpy as np

from sunahead.arrays import Floats


class Ridge:
    """Several independent regressions, each drawn toward its starting weights.

    Old evidence fades, so with none that is new the weights return to their start. Unlike
    recursive least squares, nothing grows without bound through weeks of clear sky.
    """

    def __init__(self, start: Floats, firmness: Floats, half_life: float) -> None:
        """`start` is (regression, feature). `firmness` is the sum of squared features, for each
        regression, at which evidence counts as much as the start. `half_life` is in updates."""
        count, features = start.shape
        self._start, self._keep = start, 0.5 ** (1 / half_life)
        self._prior = firmness[:, None, None] * np.eye(features)
        # Features times features, then features times the starting weights' error.
        self.sums = np.zeros((count, features, features + 1))

    def learn(self, features: Floats, targets: Floats, weights: Floats) -> None:
        """Take in (regression, row, feature) features with (regression, row) targets, weights."""
        errors = targets - (features @ self._start[..., None])[..., 0]
        weighted = (features * weights[..., None]).transpose(0, 2, 1)
        self.sums *= self._keep
        self.sums += weighted @ np.concatenate([features, errors[..., None]], axis=2)

    def weights(self) -> Floats:
        """(regression, feature)."""
        shift = np.linalg.solve(self.sums[..., :-1] + self._prior, self.sums[..., -1:])
        return np.asarray(self._start + shift[..., 0])

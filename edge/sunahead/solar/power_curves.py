"""The plant model at run time: from the clear-sky index of GHI to power, and back."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sunahead.core.arrays import Floats

# Each curve is known at these clear-sky indices. Straight lines between steps of 0.1 stay well
# inside the model's own error.
CURVE_INDICES = np.linspace(0, 2, 21)

_STEP = float(CURVE_INDICES[1])
_CLEAR, _HALF_CLOUDY = round(1 / _STEP), round(0.6 / _STEP)
# A level array loses 40 % of its power when the clear-sky index falls to 0.6. One that loses less
# than this share has the sun beside or behind it, and its power says ever less about GHI.
_LEAST_RESPONSE = 0.3


@dataclass(frozen=True)
class PowerCurves:
    """The plant's power in kW, before any AC limit, as (time, clear-sky index) arrays.

    `total` is the power, `diffuse` what is left of it in the shade, and `split_error` its standard
    deviation when only GHI is known. The columns belong to `CURVE_INDICES`.
    """

    total: Floats
    diffuse: Floats
    split_error: Floats

    @property
    def clear(self) -> Floats:
        """The power at each time under a clear sky."""
        return self.total[:, _CLEAR]

    @property
    def ambiguity(self) -> Floats:
        """For each time: 0 where power tells the clear-sky index, and up to 1 where it does not."""
        response = 1 - self.total[:, _HALF_CLOUDY] / np.maximum(self.clear, 1e-9)
        return np.asarray(np.clip(1 - response / _LEAST_RESPONSE, 0, 1))

    def power(self, clearsky_index: ArrayLike) -> Floats:
        """Return the power for (..., time) clear-sky indices."""
        return on_curve(self.total, clearsky_index)

    def rising(self) -> "PowerCurves":
        """Return curves that rise with the clear-sky index throughout, and so can be inverted.

        With the sun behind an array, thin cloud gives more power than a clear sky. There the curve
        is bent toward a straight line through the clear sky's power.
        """
        straight = self.clear[:, None] * CURVE_INDICES
        bent = self.total + self.ambiguity[:, None] * (straight - self.total)
        return replace(self, total=np.maximum.accumulate(bent, axis=1) + 1e-9 * CURVE_INDICES)

    def clearsky_index(self, power_kw: ArrayLike) -> Floats:
        """Invert `rising` curves for (..., time) powers. The result lies from 0 to 2."""
        power = np.asarray(power_kw, float)
        below = (self.total <= power[..., None]).sum(axis=-1).clip(1, len(CURVE_INDICES) - 1) - 1
        times = np.arange(len(self.total))
        low, high = self.total[times, below], self.total[times, below + 1]
        return np.asarray(_STEP * (below + np.clip((power - low) / (high - low), 0, 1)))

    def scaled(self, diffuse: float, beam: Floats) -> "PowerCurves":
        """Multiply the diffuse light's power by one factor, and the beam's by one for each time."""
        shaded = diffuse * self.diffuse
        total = shaded + beam[:, None] * (self.total - self.diffuse)
        return PowerCurves(total, shaded, diffuse * self.split_error)

    def mean(self) -> "PowerCurves":
        """Return the single curve of the mean over all times."""
        curves = self.total, self.diffuse, self.split_error
        return PowerCurves(*(curve.mean(axis=0, keepdims=True) for curve in curves))


def on_curve(curve: Floats, clearsky_index: ArrayLike) -> Floats:
    """Interpolate a (time, clear-sky index) curve at (..., time) clear-sky indices."""
    last = len(CURVE_INDICES) - 1
    position = np.minimum(np.maximum(np.divide(clearsky_index, _STEP), 0), last)
    below = np.fmin(position, last - 1).astype(np.intp)  # `fmin` keeps NaN out of the indices.
    times = np.arange(len(curve))
    low, high = curve[times, below], curve[times, below + 1]
    return np.asarray(low + (position - below) * (high - low))

"""How low the sky may go: quantiles of the lowest minute from now up to each lead.

A p10 bounds one minute. A path of 15 minutes has many chances to dip, so its lowest minute lies
further down. A pretrained perceptron tells how far, from the forecast, its band and its ramp
probabilities. It reads nothing else, so it serves any forecasters whose band is calibrated.
`recipes/floor_weights.py` fits it.
"""

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import lead_features, load_pretrained

# The chances for which quantiles are given, from the median down. Others are interpolated.
CHANCES = np.array([0.5, 0.25, 0.12, 0.05, 0.02, 0.007, 0.002])
# A standard normal distribution's quantiles lie this far under its median at those chances.
NORMAL_DEPTHS = np.array([0.0, 0.674, 1.175, 1.645, 2.054, 2.457, 2.878])
FITTED_RAMP_THRESHOLD = 0.3
# These keep the exponentials finite, in the fit and under a sky unlike any that was fitted to.
LOG_STEP_RANGE, _DEPTH_RANGE = (-10.0, 4.0), (-0.7, 10.0)

_LOG_LEAD = np.log(np.arange(1, 1 + LEADS))
_NARROWEST = 0.002  # Clear-sky index. It is added to every width, so that each has a logarithm.
_DARKEST = 0.02  # The clear-sky index under the thickest cloud.
_LEAST_CHANCE = 1e-4  # A smaller ramp probability says no more than this one.


def lowest_so_far(values: Floats) -> Floats:
    """Return the minimum up to each lead, which is the last axis."""
    return np.asarray(np.minimum.accumulate(values, axis=-1))


def path_minimum_index(clearsky_index: Floats, clear_ghi: Floats) -> Floats:
    """Return the lowest GHI up to each lead, over the clear sky's lowest. Both are (..., lead)."""
    clear_ghi = np.maximum(clear_ghi, 1e-3)
    return lowest_so_far(clearsky_index * clear_ghi) / lowest_so_far(clear_ghi)


def path_features(
    now: float, band: Floats, ramp: Floats, clear_ghi: Floats, *, has_camera: bool
) -> Floats:
    """Return the perceptron's (lead, feature) input.

    `band` is (3, lead): p10, the expected clear-sky index and p90. `ramp` is (lead, 2), for ramps
    of `FITTED_RAMP_THRESHOLD`. The first two features are the logarithms of the expected path's
    minimum and of the band's relative depth under it, which the outputs are measured from and in.
    """
    low, expected, high = np.sort(np.maximum(band, _DARKEST), axis=0)
    lowest_low, lowest_expected = path_minimum_index(np.array([low, expected]), clear_ghi)
    down, up = np.log(expected - low + _NARROWEST), np.log(high - expected + _NARROWEST)
    depth = np.log(lowest_expected + _NARROWEST) - np.log(lowest_low)
    fall, rise = np.log(np.maximum(ramp, _LEAST_CHANCE)).T
    by_lead = [np.log(lowest_expected), np.log(depth), _LOG_LEAD, lowest_expected, lowest_low]
    by_lead += [expected - now, high, down, up, fall, ramp[:, 0], rise]
    shared = [now, down[0], down[-1], up[-1], fall[0], fall[-1], has_camera]
    return lead_features(by_lead, shared)


def predict_path_minimum(features: Floats) -> Floats:
    """Return (chance, lead) quantiles of `path_minimum_index`, one row for each of `CHANCES`.

    The first output places the median, and each other is the logarithm of a step down from the
    quantile before. So the quantiles never cross, and never reach 0.
    """
    outputs = load_pretrained("path_minimum")(features).T.astype(float)
    steps = np.concatenate([outputs[:1], np.exp(outputs[1:].clip(*LOG_STEP_RANGE))])
    depths = np.exp(features[:, 1]) * steps.cumsum(axis=0)
    return np.asarray(np.exp(features[:, 0] - depths.clip(*_DEPTH_RANGE)))


def at_fitted_threshold(ramp: Floats, ramp_threshold: float) -> Floats:
    """Convert ramp probabilities to `FITTED_RAMP_THRESHOLD`, as if the tails were exponential."""
    return np.asarray(ramp ** (FITTED_RAMP_THRESHOLD / ramp_threshold))


def widened(quantiles: Floats, error: Floats | float) -> Floats:
    """Add a normal error, of standard deviation `error`, to (chance, lead) quantiles."""
    depths = np.hypot(quantiles[0] - quantiles, NORMAL_DEPTHS[:, None] * error)
    return np.asarray(np.maximum(quantiles[0] - depths, 0))

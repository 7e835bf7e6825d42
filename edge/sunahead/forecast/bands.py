"""p10, p90 and ramp probabilities before calibration: a head for each method reads the state of
the sky and the shape of the forecast."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from sunahead.arrays import Floats
from sunahead.forecast.forecasters import Evidence, Predictions
from sunahead.forecast.horizon import LEADS
from sunahead.heads import shipped

Source = Literal["sensor", "camera", "both"]

# The heads answer for ramps of these sizes, in clear-sky index; others are interpolated.
RAMP_SIZES = (0.1, 0.2, 0.3, 0.45, 0.7)

_LOG_LEAD = np.log(np.arange(1, 1 + LEADS))
_SKY_FEATURES = 9  # the last columns of the upwind features: winds, sun and the whole sky


@dataclass(frozen=True)
class Band:
    """Both are (lead, 2), down then up: the band's reach from the forecast, and the log-odds of
    a ramp by that lead."""

    reach: Floats
    ramp: Floats

    def toward(self, other: "Band", share: float) -> "Band":
        """The band `share` of the way from this one to the other."""
        reach = self.reach + share * (other.reach - self.reach)
        return Band(reach, self.ramp + share * (other.ramp - self.ramp))


def band_features(source: Source, index: Floats, known: Evidence, made: Predictions) -> Floats:
    """(lead, feature) for the forecast `index`."""
    if source == "camera":
        assert known.network is not None
        now, steady = float(known.network[0]), []
    else:
        assert known.recent
        now, steady = known.recent.latest, [known.recent.short]
    change = index - now
    lowest, highest = np.minimum.accumulate(change), np.maximum.accumulate(change)
    columns = [_LOG_LEAD, index, change, lowest, highest, np.abs(np.gradient(index))]
    if source == "sensor":
        assert known.recent
        steady += [known.recent.long, np.array([known.sun_up])]
    else:
        suffix = "+sensor" if source == "both" else ""
        motion, network = made[f"cloud_motion{suffix}"], made[f"network{suffix}"]
        assert motion.spread is not None and known.upwind is not None
        spread, apart = motion.spread, np.abs(motion.index - network.index)
        columns += [spread, np.maximum.accumulate(spread), apart, np.maximum.accumulate(apart)]
        columns += [np.minimum.accumulate(change - spread), np.maximum.accumulate(change + spread)]
        steady.append(known.upwind[0, -_SKY_FEATURES:])
    return np.column_stack([*columns, np.tile(np.concatenate(steady), (LEADS, 1))])


def band(source: Source, index: Floats, known: Evidence, made: Predictions, ramp: float) -> Band:
    """The band around `index`, and the odds of ramps of size `ramp`."""
    outputs = shipped(f"band_{source}")(band_features(source, index, known, made))
    odds = outputs[:, 2:].reshape(LEADS, 2, len(RAMP_SIZES)) @ _shares(ramp)
    return Band(np.exp(outputs[:, :2].clip(-6, 0.5)), np.maximum.accumulate(odds))


@cache
def _shares(ramp: float) -> Floats:
    return np.array([np.interp(ramp, RAMP_SIZES, unit) for unit in np.eye(len(RAMP_SIZES))])

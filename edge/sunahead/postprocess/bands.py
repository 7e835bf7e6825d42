"""The p10 to p90 band and the ramp probabilities, before they are calibrated on site.

For each source, a pretrained perceptron reads the state of the sky and the shape of the forecast.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import lead_features, load_pretrained
from sunahead.forecasters.base import ForecasterInputs, Predictions, Source
from sunahead.forecasters.sensor_history import pace_features
from sunahead.motion.upwind import feature_columns, whole_sky_features

# The perceptrons answer for ramps of these sizes, in clear-sky index. Others are interpolated.
RAMP_SIZES = (0.1, 0.2, 0.3, 0.45, 0.7)

_LOG_LEAD = np.log(np.arange(1, 1 + LEADS))
_GRADIENT = np.gradient(np.eye(LEADS), axis=0)  # A product with it is a faster `np.gradient`.
# Half-widths are kept from 0.0025 to 1.6, in case a perceptron meets a sky unlike any it knows.
_LOG_HALF_WIDTH_RANGE = (-6, 0.5)


@dataclass(frozen=True)
class Band:
    """The uncertainty of a forecast. Both arrays are (lead, direction): first down, then up.

    `half_width` is the distance in clear-sky index from the forecast to p10, and to p90.
    `ramp_log_odds` is for a ramp at any time up to that lead.
    """

    half_width: Floats
    ramp_log_odds: Floats

    def widened(self, error: Floats | float) -> "Band":
        """Add an independent error's half-width in quadrature."""
        return Band(np.hypot(self.half_width, error), self.ramp_log_odds)

    def toward(self, other: "Band", share: float) -> "Band":
        """Interpolate the band that lies `share` of the way from this one to the other."""
        return Band(
            self.half_width + share * (other.half_width - self.half_width),
            self.ramp_log_odds + share * (other.ramp_log_odds - self.ramp_log_odds),
        )


def band_features(
    source: Source, clearsky_index: Floats, inputs: ForecasterInputs, predictions: Predictions
) -> Floats:
    """Return the perceptron's (lead, feature) input for the forecast `clearsky_index`."""
    if source == "camera":
        assert inputs.network is not None
        now, same_at_all_leads = float(inputs.network[0]), []
    else:
        recent = inputs.recent if source == "sensor" else inputs.each_minute
        assert recent
        now, same_at_all_leads = recent.latest, [recent.short]
    change, slope = clearsky_index - now, np.abs(_GRADIENT @ clearsky_index)
    lowest, highest = np.minimum.accumulate(change), np.maximum.accumulate(change)
    columns = [_LOG_LEAD, clearsky_index, change, lowest, highest, slope]
    if source == "sensor":
        assert inputs.recent
        same_at_all_leads += [inputs.recent.long, np.array([inputs.cos_zenith])]
        if inputs.is_slow:
            columns += list(pace_features(inputs).T)
        elif inputs.sub_minute is not None:
            same_at_all_leads.append(inputs.sub_minute)
    else:
        suffix = "+sensor" if source == "both" else ""
        motion, network = predictions[f"cloud_motion{suffix}"], predictions[f"network{suffix}"]
        assert motion.spread is not None and inputs.upwind is not None
        spread, apart = motion.spread, np.abs(motion.clearsky_index - network.clearsky_index)
        columns += [spread, np.maximum.accumulate(spread), apart, np.maximum.accumulate(apart)]
        columns += [np.minimum.accumulate(change - spread), np.maximum.accumulate(change + spread)]
        columns += list(inputs.upwind.T[feature_columns("predictability", "sharpness")])
        same_at_all_leads.append(whole_sky_features(inputs.upwind))
    return lead_features(columns, np.concatenate(same_at_all_leads))


def band_name(source: Source, inputs: ForecasterInputs) -> str:
    """Return the name of the perceptron for a source. A sensor has one for each pace."""
    if source == "sensor" and inputs.is_slow:
        return "band_sensor_slow"
    if source == "sensor" and inputs.sub_minute is not None:
        return "band_sensor_fast"
    return f"band_{source}"


def predict_band(
    source: Source,
    clearsky_index: Floats,
    inputs: ForecasterInputs,
    predictions: Predictions,
    ramp_threshold: float,
) -> Band:
    """Predict the band around a forecast, and the odds of a ramp of `ramp_threshold`."""
    if source == "sensor" and inputs.span == 1 and inputs.age:
        # A lost 1-minute reading puts every lead that much further from what is known.
        fresh = replace(inputs, age=0)
        band = predict_band(source, clearsky_index, fresh, predictions, ramp_threshold)
        return Band(band.half_width[inputs.horizons], band.ramp_log_odds[inputs.horizons])
    features = band_features(source, clearsky_index, inputs, predictions)
    outputs = load_pretrained(band_name(source, inputs))(features)
    log_half_width, by_size = outputs[:, :2], outputs[:, 2:]
    log_odds = by_size.reshape(LEADS, 2, len(RAMP_SIZES)) @ _interpolation_weights(ramp_threshold)
    return Band(
        np.exp(log_half_width.clip(*_LOG_HALF_WIDTH_RANGE)), np.maximum.accumulate(log_odds)
    )


def furthest_change(change: Floats) -> Floats:
    """Turn (case, lead) changes into (case, lead, 2): the largest fall and rise up to each lead."""
    return np.asarray(np.maximum.accumulate(np.stack([-change, change], axis=-1), axis=1))


@cache
def _interpolation_weights(ramp_threshold: float) -> Floats:
    """Return the weight of each of `RAMP_SIZES` in a linear interpolation at the threshold."""
    units = np.eye(len(RAMP_SIZES))
    return np.array([np.interp(ramp_threshold, RAMP_SIZES, unit) for unit in units])

"""Keeping the band and the ramp probabilities true to what the site then measures.

This is online quantile tracking: each edge of the band widens a little when a measurement passes
it, and narrows when none does. It is done apart for each lead, and for calm, middling and wild
skies.
"""

import math
from collections import deque

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.horizon import LEADS
from sunahead.core.mlp import sigmoid
from sunahead.core.times import MINUTE
from sunahead.postprocess.bands import Band
from sunahead.postprocess.pending import PendingForecasts

_TAIL = 0.1  # The share of measurements that should pass each edge.
# A mean over several minutes is smoother than each of them, so it should pass less often.
_TAIL_OF_MEANS = 0.085
# The widths of the raw band, in clear-sky index, that part calm from middling from wild skies.
_REGIME_WIDTHS = np.array([0.04, 0.2])
# Steps for each reading. At these rates a band that is half as wide as it should be is mended in
# about a day, and one passing cloud moves it by a few percent.
_BAND_RATE, _RAMP_RATE = 0.005, 0.003
# A second factor, shared by all leads, answers within the hour and fades with a half-life of two
# hours. It serves a new site, and a day unlike the others. It can widen more than it can narrow.
_TODAY_RATE, _TODAY_DECAY, _TODAY_RANGE = 0.1, 0.5 ** (1 / 120), (-0.15, 1.0)
# The limits let a site recover within days from weeks of a faulty sensor.
_MAX_LOG_SCALE, _MAX_RAMP_BIAS = math.log(8), 1.5
# The band always holds the forecast, which is a mean. Under a skewed sky that can keep one edge
# from ever being passed often enough. This weight on the total lets the other edge make up for it.
_COUPLING = 3.0
_EACH_LEAD, _EACH_REGIME = np.arange(LEADS), np.arange(len(_REGIME_WIDTHS) + 1)[:, None]


class BandCalibrator:
    """Calibrates one method's band. Call `learn` with each valid reading, and then `apply`.

    `log_scale` is (regime, lead, direction): the logarithm of the factor on each half-width.
    `today` is (regime, direction): that of a quicker factor, which all leads share.
    `ramp_bias` is added to the log-odds of a fall, and of a rise.
    """

    def __init__(self, ramp_threshold: float) -> None:
        self.log_scale = np.zeros((len(_REGIME_WIDTHS) + 1, LEADS, 2))
        self.ramp_bias = np.zeros(2)
        self.today = np.zeros((len(_REGIME_WIDTHS) + 1, 2))
        self._ramp_threshold = ramp_threshold
        self._pending = PendingForecasts(low=(), high=(), regime=(), now=(), ramp_probability=(2,))
        self._readings: deque[tuple[int, float]] = deque(maxlen=LEADS)

    def apply(self, minute: int, clearsky_index: Floats, raw: Band, now: float | None) -> Band:
        """Calibrate a band. `now` is the latest reading, if that is valid for learning."""
        regime = _REGIME_WIDTHS.searchsorted(raw.half_width.sum(axis=1))
        scale = np.exp(self.log_scale[regime, _EACH_LEAD] + self.today[regime])
        band = Band(raw.half_width * scale, raw.ramp_log_odds + self.ramp_bias)
        if now is not None:
            down, up = band.half_width.T
            self._pending.add(
                minute,
                low=clearsky_index - down,
                high=clearsky_index + up,
                regime=regime,
                now=now,
                ramp_probability=sigmoid(band.ramp_log_odds),
            )
        return band

    def learn(self, minute: int, clearsky_index: float, span: int = 1) -> None:
        """Take in the clear-sky index of one minute, or of a span around it."""
        tail = _TAIL if span == 1 else _TAIL_OF_MEANS
        due, valid = self._pending.due(minute)
        regime = due["regime"].astype(int)
        passed = np.array([clearsky_index < due["low"], clearsky_index > due["high"]])
        surplus = ((passed - tail) * valid).T
        excess = surplus + _COUPLING * (surplus[:, :1] + surplus[:, 1:])
        self.log_scale[regime, _EACH_LEAD] += _BAND_RATE * excess
        self.today *= _TODAY_DECAY
        self.today += (_TODAY_RATE / LEADS) * (regime == _EACH_REGIME) @ surplus
        self.today.clip(*_TODAY_RANGE, out=self.today)
        self.log_scale.clip(-_MAX_LOG_SCALE, _MAX_LOG_SCALE, out=self.log_scale)

        # Ramps are scored on the forecast of 15 minutes ago, if every minute since was measured.
        if span > 1:
            return
        self._readings.append((minute, clearsky_index))
        first = self._readings[0][0]
        if valid[-1] and len(self._readings) == LEADS and first == minute - (LEADS - 1) * MINUTE:
            values, start = [value for _, value in self._readings], due["now"][-1]
            happened = np.array([start - min(values), max(values) - start]) >= self._ramp_threshold
            self.ramp_bias += _RAMP_RATE * (happened - due["ramp_probability"][-1])
            self.ramp_bias.clip(-_MAX_RAMP_BIAS, _MAX_RAMP_BIAS, out=self.ramp_bias)

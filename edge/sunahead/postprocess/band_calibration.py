"""Keeping the band and the ramp probabilities true to what the site then measures.

This is online quantile tracking: each edge of the band widens a little when a measurement passes
it, and narrows when none does. It is done apart for each lead, and for calm, middling and wild
skies.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from sunahead.core.arrays import Floats
from sunahead.core.forecast import Method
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
_REGIMES = len(_REGIME_WIDTHS) + 1
_SIGNS = np.array([-1.0, 1.0])  # The directions of a band's edges, and of ramps.

METHODS: tuple[Method, ...] = ("sensor", "camera+sensor", "camera")
# With a regime added, this is the row of `today`, once its first two axes are made one.
_FIRST_ROWS = _REGIMES * np.arange(len(METHODS))
_EACH_ROW = np.arange(len(METHODS) * _REGIMES)[:, None]
_EACH_LEAD = np.arange(LEADS)[:, None]


class BandCalibrator:
    """Calibrates each method's band. Call `learn` with each valid reading, and then `apply`.

    The methods learn apart, and share arrays only because that is faster. Those are in the order of
    `METHODS`. `log_scale` is (method, regime, lead, direction): the logarithm of the factor on each
    half-width. `today` is (method, regime, direction): that of a quicker factor, which all leads
    share. `ramp_bias` is (method, direction), and is added to the log-odds of a fall and of a rise.
    """

    def __init__(self, ramp_threshold: float) -> None:
        count = len(METHODS)
        self.log_scale = np.zeros((count, _REGIMES, LEADS, 2))
        self.today, self.ramp_bias = np.zeros((count, _REGIMES, 2)), np.zeros((count, 2))
        self._scale_rows = self.log_scale.reshape(-1, 2)
        self._today_rows = self.today.reshape(-1, 2)
        self._ramp_threshold = ramp_threshold
        self._pending = PendingForecasts(
            given=(count, 1), edges=(count, 2), row=(count,), now=(), ramp_log_odds=(count, 2)
        )
        self._readings: deque[tuple[int, float]] = deque(maxlen=LEADS)

    def apply(
        self, minute: int, forecasts: Mapping[Method, tuple[Floats, Band]], now: float | None
    ) -> dict[Method, Band]:
        """Calibrate the band around each method's clear-sky index.

        `now` is the latest reading, if that is valid for learning.
        """
        expected, half_width, log_odds = np.zeros((3, LEADS, len(METHODS), 2))
        places = {method: METHODS.index(method) for method in forecasts}
        for method, place in places.items():
            clearsky_index, raw = forecasts[method]
            expected[:, place] = clearsky_index[:, None]
            half_width[:, place], log_odds[:, place] = raw.half_width, raw.ramp_log_odds
        row = _FIRST_ROWS + _REGIME_WIDTHS.searchsorted(half_width[..., 0] + half_width[..., 1])
        log_scale = self._scale_rows.take(row * LEADS + _EACH_LEAD, 0)
        half_width *= np.exp(log_scale + self._today_rows.take(row, 0))
        log_odds += self.ramp_bias
        if now is not None:
            self._pending.add(
                minute,
                given=[[method in forecasts] for method in METHODS],
                edges=expected + _SIGNS * half_width,
                row=row,
                now=now,
                ramp_log_odds=log_odds,
            )
        return {name: Band(half_width[:, at], log_odds[:, at]) for name, at in places.items()}

    def learn(self, minute: int, clearsky_index: float, span: int = 1) -> None:
        """Take in the clear-sky index of one minute, or of a span around it."""
        due, valid = self._pending.due(minute)
        row, counts = due["row"].astype(int), due["given"] * valid[:, None, None]
        passed = _SIGNS * (clearsky_index - due["edges"]) > 0
        surplus = (passed - (_TAIL if span == 1 else _TAIL_OF_MEANS)) * counts
        excess = surplus + _COUPLING * (surplus[..., :1] + surplus[..., 1:])
        self._scale_rows[row * LEADS + _EACH_LEAD] += _BAND_RATE * excess
        by_row = np.dot(row.ravel() == _EACH_ROW, surplus.reshape(-1, 2))
        today = _TODAY_DECAY * self._today_rows + _TODAY_RATE / LEADS * by_row
        today.clip(*_TODAY_RANGE, out=self._today_rows)
        self.log_scale.clip(-_MAX_LOG_SCALE, _MAX_LOG_SCALE, out=self.log_scale)

        # Ramps are scored on the forecast of 15 minutes ago, if every minute since was measured.
        if span > 1:
            return
        self._readings.append((minute, clearsky_index))
        first = self._readings[0][0]
        if valid[-1] and len(self._readings) == LEADS and first == minute - (LEADS - 1) * MINUTE:
            values, start = [value for _, value in self._readings], due["now"][-1]
            happened = np.array([start - min(values), max(values) - start]) >= self._ramp_threshold
            error = happened - sigmoid(due["ramp_log_odds"][-1])
            self.ramp_bias += _RAMP_RATE * counts[-1] * error
            self.ramp_bias.clip(-_MAX_RAMP_BIAS, _MAX_RAMP_BIAS, out=self.ramp_bias)

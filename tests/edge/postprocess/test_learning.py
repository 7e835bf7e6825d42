import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.core.mlp import sigmoid
from sunahead.postprocess.band_calibration import BandCalibrator
from sunahead.postprocess.bands import Band
from sunahead.postprocess.pending import PendingForecasts
from sunahead.postprocess.ridge import OnlineRidge
from tests.support.sites import MORNING, feed, sensor_engine


@given(st.sets(st.integers(0, 50)), st.integers(0, 60))
def test_each_lead_is_paired_with_its_own_forecast(issued, now):
    pending = PendingForecasts(target=())
    earlier = sorted(minute for minute in issued if minute < now)
    for minute in earlier:
        pending.add(MORNING + 60 * minute, target=minute + np.arange(1.0, 16))
    due, valid = pending.due(MORNING + 60 * now)
    assert valid.tolist() == [now - lead in earlier for lead in range(1, 16)]
    assert (due["target"][valid] == now).all()


def test_ridge_learns_and_without_evidence_returns_to_its_start():
    ridge, rng = (
        OnlineRidge({"a": 1.0, "b": 0.0}, np.ones(1), half_life=200),
        np.random.default_rng(0),
    )
    for x in rng.normal(size=(500, 1, 1, 2)):
        ridge.learn(x, x @ [0.2, -0.5], np.ones((1, 1)))
    np.testing.assert_allclose(ridge.weights(), [[0.2, -0.5]], atol=0.01)
    for _ in range(4000):
        ridge.learn(np.zeros((1, 1, 2)), np.zeros((1, 1)), np.ones((1, 1)))
    np.testing.assert_allclose(ridge.weights(), [[1, 0]], atol=0.01)


@pytest.mark.parametrize("half_width", [0.03, 0.4])
def test_a_wrong_band_and_wrong_odds_are_calibrated(half_width):
    calibration, raw = BandCalibrator(0.7), Band(np.full((15, 2), half_width), np.zeros((15, 2)))
    for step, index in enumerate(np.random.default_rng(0).normal(0.8, 0.1, 4000)):
        calibration.learn(MORNING + 60 * step, index)
        forecasts = {"camera": (np.full(15, 0.8), raw)}
        band = calibration.apply(MORNING + 60 * step, forecasts, index)["camera"]
    np.testing.assert_allclose(band.half_width, 0.128, rtol=0.3)  # 1.28 standard deviations
    assert (sigmoid(band.ramp_log_odds) < 0.2).all()
    untaught = calibration.apply(MORNING, {"sensor": (np.full(15, 0.8), raw)}, None)["sensor"]
    np.testing.assert_array_equal(untaught.half_width, raw.half_width)
    np.testing.assert_array_equal(untaught.ramp_log_odds, raw.ramp_log_odds)


def test_the_blend_adapts_to_a_site_unlike_any_it_was_fitted_to():
    engine, rng, errors = sensor_engine(), np.random.default_rng(0), []
    for day in range(4):
        index = 0.7 + 0.25 * (-1) ** np.arange(500) + rng.normal(0, 0.02, 500)
        forecasts = feed(engine, index, MORNING + 86400 * day)
        errors.append(np.abs([o.clearsky_index[0] for o in forecasts[:-1]] - index[1:]))
    assert errors[-1].mean() < 0.05 < errors[0][:10].mean()
    assert (
        engine.postprocessor.track_record.scores().skill > 0.2
    )  # persistence is right at even leads

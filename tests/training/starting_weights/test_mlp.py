import numpy as np

from sunahead_training.starting_weights.mlp import fit_mlp, weighted_squares


def test_an_mlp_fitted_in_torch_runs_in_numpy():
    x = np.random.default_rng(0).normal([100, 0], [5, 0.01], (2000, 2)).astype(np.float32)
    y = np.abs(x[:, 0] - 100) / 5 + 100 * x[:, 1]
    mlp = fit_mlp(x, np.column_stack([y, np.ones(2000)]), weighted_squares, (16, 1), 600)
    assert np.abs(mlp(x)[:, 0] - y).mean() < 0.1


def test_rows_that_cycle_through_the_leads_are_standardised_by_every_lead():
    # A sample of every 15th of these rows would hold lead 1 alone.
    leads = np.tile(np.arange(1, 16, dtype=np.float32), 50_000)[:, None]
    targets = np.column_stack([leads / 15, np.ones_like(leads)])
    mlp = fit_mlp(leads, targets, weighted_squares, (8, 1), 300)
    assert np.abs(mlp(leads[:15]) - leads[:15] / 15).max() < 0.2

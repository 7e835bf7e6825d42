import numpy as np
import pytest
import torch
from msgspec.structs import replace

from sunahead.errors import InputError
from sunahead_training.data.batches import Sampler
from sunahead_training.evaluation.held_out import predict, rmse, torch_steps
from sunahead_training.fitting import loop
from sunahead_training.fitting.loss import Loss
from sunahead_training.fitting.run import Settings, open_run, start_run
from sunahead_training.fitting.schedule import SCHEDULES
from sunahead_training.heads.dense import fit_head, weighted_squares
from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import XceptionLSTM
from sunahead_training.models.weights import load_network

SHORT = Settings("compact", 0, 3, 3, ())


def test_a_run_that_is_interrupted_in_each_stage_gives_the_same_weights(
    simulated, tmp_path, monkeypatch
):
    straight, broken = (start_run(tmp_path / name, [simulated], SHORT) for name in "ab")
    loop.fit(straight)
    save = loop.save_network

    def power_cut(path, network, extra=None):
        save(path, network, extra)
        if extra and extra["position"][1] == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(loop, "save_network", power_cut)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            loop.fit(start_run(broken.folder, [simulated], SHORT))
    with pytest.raises(InputError, match="has not finished"):
        open_run(broken.folder)
    with pytest.raises(InputError, match="other options"):
        start_run(broken.folder, [simulated], replace(SHORT, seed=1))
    loop.fit(start_run(broken.folder, [simulated], SHORT))
    assert broken.weights.read_bytes() == straight.weights.read_bytes()

    broken.weights.write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"weights\.safetensors"):
        load_network(broken.weights)


def test_training_lowers_the_error_on_its_own_frames(trained):
    run = open_run(trained)
    network, rows, now = load_network(run.weights)[0], run.splits.train, slice(1)
    predicted = predict(torch_steps(network), run.cache, rows, run.architecture.channels)
    examples = run.cache.table[rows]
    constant = np.full_like(predicted, examples["index"][:, 0].mean())
    assert rmse(predicted, examples, now) < 0.8 * rmse(constant, examples, now)


def test_a_step_of_the_paper_preset_reaches_every_weight(trained):
    torch.manual_seed(0)
    run, network = open_run(trained), XceptionLSTM(PRESETS["paper"])
    batch = Sampler(run.cache, run.splits.train, PRESETS["paper"].channels).windows(
        np.random.default_rng(0), 4
    )
    before = [parameter.clone() for parameter in network.temporal.parameters()]
    Loss(network)(batch).backward()
    SCHEDULES["paper"].optimiser(network.parameters()).step()
    assert all(parameter.grad.isfinite().all() for parameter in network.parameters())
    assert network.encoder[0].layers[0].mix.weight.grad.any()
    assert not any(map(torch.equal, before, network.temporal.parameters()))


def test_a_head_fitted_in_torch_runs_in_numpy():
    x = np.random.default_rng(0).normal([100, 0], [5, 0.01], (2000, 2)).astype(np.float32)
    y = np.abs(x[:, 0] - 100) / 5 + 100 * x[:, 1]
    head = fit_head(x, np.column_stack([y, np.ones(2000)]), weighted_squares, (16, 1), 600)
    assert np.abs(head(x)[:, 0] - y).mean() < 0.1

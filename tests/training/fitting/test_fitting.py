import json
import shutil

import numpy as np
import pytest
import torch
from msgspec.structs import replace
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sunahead.core.errors import InputError
from sunahead_training.data.batches import Sampler
from sunahead_training.fitting import loop, monitor, stages
from sunahead_training.fitting.held_out import predict, rmse, torch_steps
from sunahead_training.fitting.loss import Loss
from sunahead_training.fitting.run import Settings, open_run, start_run
from sunahead_training.fitting.schedule import SCHEDULES
from sunahead_training.models.architecture import PRESETS
from sunahead_training.models.network import XceptionLSTM
from sunahead_training.models.weights import bundle_network, load_network

SHORT = Settings("compact", 0, 3, 3, ())


def curve(folder, name):
    """Read a curve back as TensorBoard does, as a list of (step, value)."""
    return [(e.step, e.value) for e in EventAccumulator(str(folder)).Reload().Scalars(name)]


def test_a_run_that_is_interrupted_in_each_stage_gives_the_same_weights(
    simulated, tmp_path, monkeypatch
):
    straight, broken = (start_run(tmp_path / name, [simulated], SHORT) for name in "ab")
    stages.fit(straight)
    assert np.float32(1e-40) * np.float32(0.5) > 0  # training leaves the arithmetic as it was
    save = stages.save_network

    def power_cut(path, network, extra=None):
        save(path, network, extra)
        if extra and extra["position"][1] == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(stages, "save_network", power_cut)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            stages.fit(start_run(broken.folder, [simulated], SHORT))
    with pytest.raises(InputError, match="has not finished"):
        open_run(broken.folder)
    with pytest.raises(InputError, match="other options"):
        start_run(broken.folder, [simulated], replace(SHORT, seed=1))
    stages.fit(start_run(broken.folder, [simulated], SHORT))
    assert broken.weights.read_bytes() == straight.weights.read_bytes()

    broken.weights.write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"weights\.safetensors"):
        load_network(broken.weights)


def test_each_stage_keeps_its_best_weights_across_an_interruption(trained, tmp_path, monkeypatch):
    settings = replace(SHORT, frame_epochs=1, window_epochs=0)  # four steps
    run = start_run(tmp_path, [trained.parent / "recording"], settings, cache=trained / "cache")
    script, shown = [50, 20, None, 60, 20, 30, 40], []

    def scripted(network, *_, **__):
        shown.append(network.decoder.dense[1].weight.detach())
        if (error := script.pop(0)) is None:
            raise KeyboardInterrupt
        return {"simulated now": (error, 200)}

    monkeypatch.setattr(monitor, "_FEWEST_STEPS_BETWEEN", 1)
    monkeypatch.setattr(monitor, "validation_errors", scripted)
    with pytest.raises(KeyboardInterrupt):
        stages.fit(run)
    stages.fit(run)  # There was no checkpoint yet, so this begins again.
    kept = load_network(run.weights)[0].decoder.dense[1].weight
    assert torch.equal(kept, shown[1]) and not torch.equal(kept, shown[-1])
    points = curve(tmp_path / "curves" / "stage-1", "validation RMSE/simulated now")
    assert points == [(1, 60), (2, 20), (3, 30), (4, 40)]
    assert [path.name for path in tmp_path.glob("*.safetensors")] == ["weights.safetensors"]


def test_the_curves_show_the_loss_the_rate_and_the_error_of_the_kept_weights(trained):
    first, second = (trained / "curves" / name for name in ("stage-1", "stage-2"))
    steps, losses = zip(*curve(first, "training/loss"), strict=True)
    assert steps == tuple(range(1, len(steps) + 1)) and np.mean(losses[-9:]) < np.mean(losses[:9])
    rates = [rate for _, rate in curve(first, "training/learning rate")]
    assert max(rates) == pytest.approx(3e-3, rel=0.02)

    run = open_run(trained)
    rows = run.splits.validation[6:]  # The one day's first six frames end no sequence.
    network = load_network(run.weights)[0]
    predicted = predict(torch_steps(network), run.cache, rows, run.architecture.channels)
    ((_, plotted),) = curve(second, "validation RMSE/simulated ahead")
    assert plotted == pytest.approx(rmse(predicted, run.cache.table[rows], slice(1, None)), 1e-4)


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


def test_a_run_file_of_the_first_release_still_opens(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "run")
    stored = json.loads((folder / "run.json").read_text())
    first = ("preset", "seed", "frame_epochs", "window_epochs", "test_days")
    stored["settings"] = {key: stored["settings"][key] for key in first}
    for key in ("gates", "cell", "bidirectional", "transposed"):
        del stored["architecture"][key]
    del stored["cache"]
    (folder / "run.json").write_text(json.dumps(stored))
    old, new = open_run(folder), open_run(trained)
    assert (old.settings, old.architecture) == (new.settings, new.architecture)


def test_frames_without_measurements_teach_only_by_next_frame(trained, own_recording, tmp_path):
    (own_recording / "measurements.csv").unlink()
    site = own_recording / "site.toml"
    site.write_text(site.read_text().replace('id = "', 'id = "real-'))
    sources, (name, start) = [trained.parent / "recording", own_recording], bundle_network(None)
    settings = replace(SHORT, frame_epochs=0, window_epochs=0.5, start=name)
    with pytest.raises(InputError, match=r"measurements\.csv"):
        start_run(tmp_path / "a", sources, settings, start=start)
    run = start_run(tmp_path / "b", sources, replace(settings, next_frame=True), start=start)
    sampler = Sampler(run.cache, run.splits.train, run.architecture.channels)
    plain, more = (
        Loss(start)(sampler.windows(np.random.default_rng(0), 4, next_frames=wanted)).item()
        for wanted in (False, True)
    )
    assert more > plain
    stages.fit(run, validate=False)
    moved = (load_network(run.weights)[0].temporal.carry - start.temporal.carry).abs().max()
    assert 0 < moved < 0.01

import copy
import dataclasses
import hashlib
import json
from itertools import groupby

import msgspec
import numpy as np
import pytest
import safetensors.torch
import torch
from msgspec.structs import replace

from sunahead.core.errors import InputError
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.manifest import FORMAT, MANIFEST
from sunahead_training.data.splits import TEST
from sunahead_training.fitting import loop
from sunahead_training.models.cost import parameters
from sunahead_training.models.stored_keys import stored_state
from sunahead_workstation.satellite import cli
from sunahead_workstation.satellite.imagery.sources import open_sources
from sunahead_workstation.satellite.motion.forecasts import BlurTuner
from sunahead_workstation.satellite.networks import trained
from sunahead_workstation.satellite.networks.design import (
    NETWORKS,
    NetworkDesign,
    RecipeName,
    SatelliteManifest,
)
from sunahead_workstation.satellite.networks.inputs import station_images
from sunahead_workstation.satellite.networks.irradiancenet import IrradianceNet
from sunahead_workstation.satellite.networks.resnet import ResNet, standard_weights
from sunahead_workstation.satellite.scoring.scores import evaluate
from sunahead_workstation.satellite.scoring.tables import markdown
from sunahead_workstation.satellite.simulate import write_days
from sunahead_workstation.satellite.station.forecast import station_forecast
from sunahead_workstation.satellite.training import fitting
from sunahead_workstation.satellite.training import train as training
from sunahead_workstation.satellite.training.examples import (
    CloudExamples,
    StationExamples,
    WeightedError,
)
from sunahead_workstation.satellite.training.muon import orthogonalised
from sunahead_workstation.satellite.training.wasserstein import Critic, WassersteinLoss
from tests.support.commands import succeeds

pytestmark = pytest.mark.xdist_group("satellite")

SMALL = NetworkDesign("unet-diff", (60,), 4, 18, 15, 4.0, 600.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("satellite") / "site"
    list(write_days(path, 5, 3))
    return path


@pytest.fixture(scope="module")
def sources(folder):
    with open_sources([folder], None, 600, infrared=True) as found:
        yield found


def cut_power(monkeypatch, last_write):
    """Write a checkpoint at every step, and interrupt the training after one of them."""
    write, writes = fitting.write_atomically, []

    def write_then_stop(path, content):
        write(path, content)
        writes.append(path)
        if len(writes) == last_write:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(fitting, "write_atomically", write_then_stop)


def test_the_networks_have_their_papers_sizes():
    with torch.device("meta"):
        for name in ("unet", "unet-diff"):
            assert (
                parameters(trained.build(replace(SMALL, network=name, filters=16), 60)) == 1080929
            )
        plain, geo = (
            parameters(trained.build(replace(SMALL, network=name, filters=64), 60))
            for name in ("irradiancenet", "irradiancenet-geo")
        )
        assert (plain, geo) == (12024321, 12025185)
        published = {"attention-unet": 34878573, "nested-unet": 36629633, "r2-unet": 39091393}
        for name, size in (published | {"unet-wgan": 17262977}).items():
            design = replace(SMALL, network=name, filters=NETWORKS[name].filters)
            assert parameters(trained.build(design, 60)) == size
        assert parameters(Critic()) == 174801
        assert parameters(ResNet(50)) == 25557032 - 2049000  # the standard one, less its classifier
        assert parameters(ResNet(18)) == 11689512 - 513000


@pytest.mark.parametrize("name", NETWORKS)
def test_the_largest_bundle_that_can_be_trained_can_be_loaded(name):
    widest, leads = NETWORKS[name].most_filters, tuple(range(15, 361, 15))
    design = replace(SMALL, network=name, filters=widest, depth=101, leads=leads)
    with torch.device("meta"):
        size = 4 * sum(value.numel() for value in trained.build(design, 360).state_dict().values())
    assert size < trained.LIMITS[0] and size * len(design.weight_files) < trained.LIMITS[1]


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_lowers_its_loss(name, sources):
    torch.manual_seed(0)
    design = replace(SMALL, network=name)
    cloud = bool(design.kind.frames)
    examples = (
        CloudExamples(sources, design, 60, 32, augment=False)
        if cloud
        else StationExamples(sources, design)
    )
    batch = examples.draw(np.random.default_rng(0), 2 if cloud else 4)
    loss, values = WeightedError(trained.build(design, 60), 2), []
    optimiser = torch.optim.Adam(loss.parameters(), 1e-4, fused=True)
    for _ in range(3):
        optimiser.zero_grad()
        torch.manual_seed(0)  # the same dropout each time
        (value := loss(batch)).backward()
        optimiser.step()
        values.append(value.item())
    assert values[-1] < values[0]


def test_no_day_is_in_two_splits(sources):
    days = [chosen.days for (chosen,) in training.split(sources).values()]
    assert [len(one) for one in days] == [1, 1, 1] and len(frozenset.union(*days)) == 3


def test_training_resumes_to_the_same_bundle_which_then_serves(sources, tmp_path, monkeypatch):
    options, design = fitting.TrainingOptions(4, 0), replace(SMALL, leads=(60, 120))
    card = training.train_bundle(sources, design, options, tmp_path / "a", "measured")
    assert "Simulated data, 1 day(s)" in card and "| 120 | unet-diff-" in card
    cut_power(monkeypatch, 7)
    with pytest.raises(KeyboardInterrupt):
        training.train_bundle(sources, design, options, tmp_path / "b", "measured")
    with pytest.raises(InputError, match="other files or options"):
        training.train_bundle(
            sources, design, fitting.TrainingOptions(5, 0), tmp_path / "b", "measured"
        )
    assert training.train_bundle(sources, design, options, tmp_path / "b", "measured") == card

    model, archive = trained.load_satellite_model(tmp_path / "b"), sources[0].archive
    first, later = (
        station_forecast(archive, archive.times[n], BlurTuner(archive, design.leads), model)
        for n in (0, 9)
    )
    assert "model_unused" in first.flags and later.model == f"{model.name}+cloud-index"
    with pytest.raises(InputError, match="must come from sunahead export"):
        open_bundle(tmp_path / "b")
    model.design = replace(design, pixel_km=1.0)
    with pytest.raises(InputError, match=r"pixels of 1\.0 km"):
        model.clouds(archive, archive.times[9])
    (tmp_path / "b" / design.weight_files[0]).write_bytes(b"cut")
    with pytest.raises(InputError, match="checksum"):
        trained.load_satellite_model(tmp_path / "b")


def few_frames(sources, count):
    """One source that has only `count` frames of each day, so that it is quick to score."""
    archive = copy.copy(sources[0].archive)
    days = groupby(archive.times, archive.day)
    times = [time for _, day in days for time in list(day)[12 : 12 + count]]
    archive._visible = dataclasses.replace(archive._visible, times=times)
    return [dataclasses.replace(sources[0], archive=archive)]


@pytest.mark.parametrize(
    "name",
    [
        *("attention-unet", "nested-unet", "r2-unet", "unet-wgan", "irradiancenet-geo"),
        *("cnn-3d", "resnet-lstm", "double-resnet-lstm", "resnet-attention"),
    ],
)
def test_a_network_is_saved_scored_and_served(name, sources, tmp_path):
    design = replace(SMALL, network=name, filters=2)
    few = few_frames(sources, 9 if design.kind.frames == 4 else 7)
    options = fitting.TrainingOptions(2, 0, recipe=RecipeName.cpu)
    card = training.train_bundle(few, design, options, tmp_path, "measured")
    model, archive = trained.load_satellite_model(tmp_path), few[0].archive
    assert f"| 60 | {model.name} |" in card
    assert markdown(evaluate(training.split(few)[TEST], [model], [60], "measured")) in card
    forecast = station_forecast(archive, archive.times[3], BlurTuner(archive, [60]), model)
    assert forecast.model.startswith(name) and np.isfinite(forecast.clearsky_index).all()


@pytest.mark.parametrize("last_write", [2, 7], ids=["with Muon", "against the critic"])
def test_the_cpu_recipe_resumes_to_the_same_weights(last_write, sources, tmp_path, monkeypatch):
    design = replace(SMALL, network="unet-wgan", filters=2)
    examples = CloudExamples(sources, design, 60, 32, augment=True)
    options = fitting.TrainingOptions(7, 0, recipe=RecipeName.cpu)

    def weights(checkpoint):
        torch.manual_seed(0)
        network = trained.build(design, 60)
        fitting.fit(network, examples, design, options, 60, tmp_path / checkpoint)
        return network.state_dict()

    whole = weights("whole")
    cut_power(monkeypatch, last_write)
    with pytest.raises(KeyboardInterrupt):
        weights("cut")
    torch.testing.assert_close(weights("cut"), whole, rtol=0, atol=0)


def test_the_generator_lowers_its_error_and_raises_the_critics_score():
    torch.manual_seed(0)
    generator = trained.build(replace(SMALL, network="unet-wgan"), 60)
    frames, loss = torch.rand(2, 3, 32, 32), WassersteinLoss(generator)
    loss([frames.numpy(), frames.numpy(), frames[:, 0].numpy(), np.ones(1)]).backward()
    forecast, bias = generator(frames, frames), generator.last.bias
    wanted = 100 * (forecast - frames[:, 0]).abs().mean() - loss.critic(forecast).mean()
    torch.testing.assert_close(bias.grad, torch.autograd.grad(wanted, bias)[0])


def test_muon_evens_out_the_singular_values():
    left, _, right = torch.linalg.svd(torch.eye(4, 9).roll(2, 1) + 0.3, full_matrices=False)
    matrix = left @ torch.diag(torch.tensor([50.0, 10.0, 3.0, 1.0])) @ right
    torch.testing.assert_close(
        left.T @ orthogonalised(matrix) @ right.T, torch.eye(4), rtol=0.35, atol=1e-3
    )


def ramps(sources):
    """One source whose every frame is the same: it brightens by 0.004 a pixel to the east."""
    archive = copy.copy(sources[0].archive)
    archive.albedo = lambda _: np.tile(np.arange(64, dtype=np.float32) * 0.004, (64, 1))
    return [dataclasses.replace(sources[0], archive=archive)]


def test_a_patch_is_turned_alike_in_its_frames_its_target_and_its_geography(sources):
    examples = CloudExamples(ramps(sources), SMALL, 60, 32, augment=True)
    frames, geography, target, _ = examples.draw(np.random.default_rng(0), 12)
    assert (frames == target[:, None]).all()
    for albedo, longitude in zip(target, geography[:, 1], strict=True):
        assert np.corrcoef(albedo.ravel(), longitude.ravel())[0, 1] > 0.999
    down, across = target[:, 17, 16] - target[:, 16, 16], target[:, 16, 17] - target[:, 16, 16]
    assert len(set(zip(down > 0, across > 0, strict=True))) == 4


def test_a_network_of_larger_pixels_learns_from_and_serves_averaged_frames(sources):
    (source,), design, seen = ramps(sources), replace(SMALL, pixel_km=8.0), []
    assert training.network_pixel_km(sources, 7) == pytest.approx(8, rel=0.01)
    patch = CloudExamples([source], design, 60, 32, augment=False).draw(np.random.default_rng(0), 1)
    np.testing.assert_allclose(np.diff(patch[2])[..., 1:], 0.008, atol=1e-6)
    network = trained.build(design, 60)  # Untrained, U-Net Diff is persistence.
    network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].numpy()))
    model, archive = trained.SatelliteModel("new", design, [network], np.empty(0)), source.archive
    (forecast,) = model.clouds(archive, archive.times[9])
    np.testing.assert_allclose(np.diff(seen[0]), 0.008, atol=1e-6)
    np.testing.assert_allclose(forecast[:, 4:-4], archive.albedo(0)[:, 4:-4], atol=0.0005)


def test_frames_that_are_too_coarse_are_refused_before_training(sources, tmp_path):
    design, options = replace(SMALL, pixel_km=2.0), fitting.TrainingOptions(1, 0)
    with pytest.raises(InputError, match=r"pixels of 2\.0 km, and these frames have 4\.0 km"):
        training.train_bundle(sources, design, options, tmp_path, "measured")
    assert not any(tmp_path.iterdir())


def test_an_older_bundles_irradiancenet_forecasts_as_it_did(sources, tmp_path):
    design = replace(SMALL, network="irradiancenet")
    weights = {
        key: torch.arange(value.numel()).cos().view(value.shape) / 2
        for key, value in stored_state(IrradianceNet(4, 2, geo=False, legacy=True)).items()
    }
    (tmp_path / design.weight_files[0]).write_bytes(content := safetensors.torch.save(weights))
    sums = {design.weight_files[0]: hashlib.sha256(content).hexdigest()}
    manifest = SatelliteManifest(FORMAT, "older", design, [], sums)
    (tmp_path / MANIFEST).write_bytes(msgspec.json.encode(manifest))
    archive = ramps(sources)[0].archive
    (forecast,) = trained.load_satellite_model(tmp_path).clouds(archive, archive.times[9])
    # These come from the code that wrote such bundles.
    assert forecast[30, [1, 20, 50]] == pytest.approx([0.7138, 0.7249, 0.7229], abs=1e-4)


def test_a_run_that_was_begun_with_the_older_irradiancenet_is_finished(
    sources, tmp_path, monkeypatch
):
    design = replace(SMALL, network="irradiancenet", filters=2)
    run = few_frames(sources, 9), design, fitting.TrainingOptions(2, 0), tmp_path, "measured"
    with monkeypatch.context() as older:
        older.setattr(
            training, "build", lambda *_, legacy: IrradianceNet(2, 2, geo=False, legacy=True)
        )
        cut_power(older, 2)
        with pytest.raises(KeyboardInterrupt):
            training.train_bundle(*run)
    training.train_bundle(*run)
    assert "down.0.1.weight" in safetensors.torch.load_file(tmp_path / design.weight_files[0])


def test_a_frame_before_sunrise_repeats_the_next_one(sources):
    archive = sources[0].archive
    first, _, second, _, third = archive.times[:5]  # They are 15 minutes apart.
    expected = [archive.station_bands(time) for time in (first, first, second, third)]
    np.testing.assert_array_equal(station_images(archive, third, (90, 60, 30, 0)), expected)


def test_the_blur_is_not_fitted_to_held_out_days(sources):
    archive = sources[0].archive
    days, last = set(map(archive.day, archive.times)), archive.times[-1]
    assert BlurTuner(archive, [60], days).km(last) == [12.0] != BlurTuner(archive, [60]).km(last)


@pytest.mark.parametrize(
    ("network", "option", "cause"),
    [
        ("mlp", {"filters": 8}, "is fixed"),
        ("r2-unet", {"filters": 65}, "at most 64"),
        ("resnet", {"pixel_km": 8}, "are fixed"),
    ],
)
def test_a_size_that_cannot_be_built_is_refused(network, option, cause, folder, tmp_path):
    with pytest.raises(InputError, match=cause):
        cli.train([folder], network, tmp_path, **option)


@pytest.mark.slow
def test_a_resnet_starts_from_a_users_weights_and_gives_an_outlook(folder, tmp_path):
    weights = ResNet(18).state_dict() | {"fc.bias": torch.zeros(1000)}
    weights["layer4.1.conv2.weight"].fill_(0.25)
    assert "layer2.0.downsample.1.running_var" in weights
    safetensors.torch.save_file(weights, file := tmp_path / "resnet.safetensors")
    bundle, options = tmp_path / "bundle", ("--lead", 60, "--steps", 1, "--resnet-weights", file)
    card = succeeds("satellite", "train", folder, "--network", "ResNet", "--out", bundle, *options)
    assert "| 60 | smart persistence |" in card
    stored = safetensors.torch.load_file(bundle / "weights.station.safetensors")
    assert stored["resnets.0.layer4.1.conv2.weight"].mean() == pytest.approx(0.25, abs=0.01)
    site = folder / "site.toml"
    outlook = json.loads(succeeds("outlook", folder, "--config", site, "--model", bundle))
    assert outlook["model"].startswith("resnet-") and outlook["lead_minutes"] == [60]


def test_a_pickle_is_not_loaded(tmp_path):
    torch.save({"conv1.weight": torch.zeros(1)}, tmp_path / "resnet.pth")
    with pytest.raises(InputError, match="pickle"):
        standard_weights(tmp_path / "resnet.pth")


def test_tiles_join_without_a_seam(monkeypatch):
    monkeypatch.setattr(trained, "_TILE", 48)
    planes = np.random.default_rng(0).random((6, 100, 131), np.float32)
    np.testing.assert_array_equal(
        trained._tiled(lambda frames, _: frames[:, -1], planes), planes[2]
    )

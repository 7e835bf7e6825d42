from dataclasses import replace

import numpy as np
import pytest

from sunahead.core.errors import InputError
from sunahead.core.frame import Frame
from sunahead.core.reading import Reading
from sunahead.daemon.device import processor_name
from sunahead.daemon.models import TRIAL_MINUTES, TRIAL_STARTS, ModelKeeper
from sunahead.doctor.computer import check_model
from sunahead.imaging.decoding import decode_frame
from sunahead.pipeline.engine import Engine
from sunahead.runtimes.bundle import MAX_BYTES, open_bundle
from sunahead.runtimes.fastest import Winner, save_winner
from sunahead.runtimes.store import ModelStore
from tests.support.bundles import renamed_bundle
from tests.support.commands import refusal, succeeds, sunahead
from tests.support.payloads import check_each_minute
from tests.support.sites import SITE_TEXT
from tests.support.sky import WatchedSky


@pytest.fixture
def store(tmp_path):
    return ModelStore(tmp_path / "state.json")


def install(store, folder, *names):
    for name in names:
        store.install(open_bundle(renamed_bundle(folder, name)), lambda _: None)


def keeper(store, model):
    return ModelKeeper(store, lambda bundle: replace(model, name=bundle.manifest.name))


def test_install_and_rollback_miss_no_minute_and_no_frame(park, tmp_path, model):
    sky = WatchedSky(tmp_path)
    running = park(sky.site, sky.start)
    where = ("--config", running.config, "--state", running.state)
    forecasts = sky.minutes(running, 5)
    assert "In service: new" in succeeds(
        "model", "install", renamed_bundle(tmp_path, "new"), *where
    )
    forecasts += sky.minutes(running, 3)
    assert "In service: the default" in succeeds("model", "rollback", *where)
    forecasts += sky.minutes(running, 2)
    check_each_minute(forecasts)
    assert [f["model"] for f in forecasts] == [model.name] * 6 + ["new"] * 3 + [model.name]
    assert all((f["method"], f["flags"]) == ("camera+sensor", []) for f in forecasts[4:])


def test_a_bundle_is_checked_in_the_variant_that_the_daemon_will_run(tmp_path, caplog):
    caplog.set_level("INFO", "sunahead")
    (config := tmp_path / "site.toml").write_text(SITE_TEXT)
    where = ("--config", config, "--state", state := tmp_path / "state.json")
    result = sunahead("model", "install", renamed_bundle(tmp_path, "new"), *where)
    assert "Running tflite in int8." in result.stderr
    save_winner(tmp_path, Winner(1, processor_name(), "new", "onnx", "float", 1))
    assert check_model(state, None).result == "ok"
    assert caplog.messages == ["Running onnx in float, as bench chose."]


def test_a_bundle_that_fails_its_checks_is_not_installed(tmp_path, store):
    (config := tmp_path / "site.toml").write_text(SITE_TEXT)
    where = ("--config", config, "--state", tmp_path / "state.json")
    install(store, tmp_path, "good")
    wrong = renamed_bundle(tmp_path, "wrong", {"temporal.int8.onnx": "encoder.int8.onnx"})
    variant = ("--runtime", "onnx", "--precision", "int8")
    assert f"{wrong}: encoder.int8.onnx" in refusal("model", "install", wrong, *where, *variant)
    (wrong / "encoder.float.tflite").write_bytes(b"cut short")
    assert "encoder.float.tflite" in refusal("model", "install", wrong, *where)
    assert "In service: good" in succeeds("model", "show", *where)
    assert len(list(store.folder.iterdir())) == 2


def test_only_the_present_and_the_previous_model_are_kept(tmp_path, store):
    install(store, tmp_path, "a", "b", "c")
    assert sorted(path.name[0] for path in store.folder.iterdir() if path.is_dir()) == ["b", "c"]


def test_a_model_that_fails_in_service_is_flagged_and_rolled_back(tmp_path, store, model):
    install(store, tmp_path, "old", "new")
    sky, models = WatchedSky(tmp_path), keeper(store, model)
    broken = replace(models.model, temporal=lambda _: np.full(16, np.nan))
    engine, forecasts = Engine(sky.site, sky.world.sun, broken, sky.world.mask), []
    for minute in (sky.start, sky.start + 60):
        frame = Frame(minute, decode_frame(sky.frame(minute)))
        forecasts.append(engine.step(minute, frame, [Reading(minute, "ghi", 500 + minute % 7)]))
        if other := models.after_cycle(used=True, failed="model_failed" in forecasts[-1].flags):
            engine.use(other)
    assert [(o.method, o.flags) for o in forecasts] == [
        ("sensor", ["model_failed"]),
        ("camera+sensor", ["warming_up"]),
    ]
    assert engine.model_name == keeper(store, model).model.name == "old"
    assert "rolled back from new" in models.trouble


def test_a_model_that_is_damaged_on_the_card_gives_way_to_the_one_before(tmp_path, store, model):
    install(store, tmp_path, "old", "new")
    (store.folder / store.index().current / "encoder.int8.onnx").write_bytes(b"")
    assert keeper(store, model).model.name == "old"


def test_a_new_model_with_which_the_daemon_keeps_dying_is_rolled_back(tmp_path, store, model):
    install(store, tmp_path, "new")
    names = [keeper(store, model).model.name for _ in range(TRIAL_STARTS + 1)]
    assert names == ["new"] * TRIAL_STARTS + [model.name]


def test_clean_stops_and_later_power_cuts_do_not_count_against_a_model(tmp_path, store, model):
    install(store, tmp_path, "new")
    for _ in range(TRIAL_STARTS + 1):
        keeper(store, model).stopping()
    models = keeper(store, model)
    for _ in range(TRIAL_MINUTES):
        models.after_cycle(used=True, failed=False)
    assert {keeper(store, model).model.name for _ in range(TRIAL_STARTS + 1)} == {"new"}


def test_a_bundle_past_the_limit_is_refused_before_it_is_read(tmp_path):
    bundle = renamed_bundle(tmp_path, "huge")
    for path in bundle.glob("*.*.*"):
        with path.open("r+b") as file:
            file.truncate(MAX_BYTES // 7)
    with pytest.raises(InputError, match="limit"):
        open_bundle(bundle)

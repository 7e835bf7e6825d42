import os

import numpy as np
import pytest

from sunahead.config.site import Location, Site
from sunahead.pipeline.state_file import StateFile
from tests.support.sites import MORNING, broken_cloud, feed, sensor_engine


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


def taught(path, model=None):
    engine = sensor_engine()
    engine.model_name = model
    with StateFile(path, engine):
        feed(engine, broken_cloud(120))
        engine.learned()["camera.trust"][...] = 0.5
    return engine


def restored(path, engine=None, model=None):
    engine = engine or sensor_engine()
    engine.model_name = model
    with StateFile(path, engine):
        return engine


def test_a_restart_forecasts_as_if_there_had_been_none(path):
    engines = [taught(path), restored(path), sensor_engine()]
    kept, restarted, fresh = (feed(e, broken_cloud(20, 1), MORNING + 86400)[-1] for e in engines)
    np.testing.assert_array_equal(
        [restarted.clearsky_index, restarted.low], [kept.clearsky_index, kept.low]
    )
    assert not np.array_equal(fresh.clearsky_index, kept.clearsky_index)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: b"\0" * len(data),
        lambda data: b'{"a":' * 100_000,
        lambda data: data.replace(b"0.5,", b"0.7,", 1),
        lambda data: data.replace(b'"format":1', b'"format":2'),
    ],
)
def test_a_damaged_file_is_set_aside_with_a_warning(path, caplog, damage):
    taught(path)
    content = damage(path.read_bytes())
    for number in (1, 2):
        path.write_bytes(content)
        assert not any(array.any() for array in restored(path).learned().values())
        assert path.with_name(f"state.json.set-aside-{number}").read_bytes() == content
    assert "state.json: not usable" in caplog.text


def test_what_was_learned_elsewhere_is_not_used(path, caplog):
    taught(path)
    moved = restored(path, sensor_engine(Site(Location("park-a", 50.0, 8.0))))
    assert not moved.learned()["sensor.blend"].any()
    assert "another place" in caplog.text


@pytest.mark.parametrize("minutes_elsewhere", [0, 30])
def test_what_was_learned_returns_when_a_wrong_position_is_corrected(path, minutes_elsewhere):
    learned = taught(path).learned()["sensor.blend"]
    with StateFile(path, elsewhere := sensor_engine(Site(Location("park-a", 50.0, 8.0)))):
        feed(elsewhere, broken_cloud(30)[:minutes_elsewhere])
    assert path.exists() == bool(minutes_elsewhere)
    for _ in range(2):
        np.testing.assert_array_equal(restored(path).learned()["sensor.blend"], learned)


@pytest.mark.parametrize(("model", "kept"), [("old", True), (None, True), ("new", False)])
def test_only_a_new_model_resets_the_cameras_part(path, model, kept):
    taught(path, "old")
    learned = restored(path, model=model).learned()
    assert (learned["sensor.blend"].any(), learned["camera.trust"].any()) == (True, kept)


def test_only_a_change_is_written_and_a_full_disk_keeps_the_old_file(path, monkeypatch, caplog):
    state = StateFile(path, engine := sensor_engine())
    assert not state.save() and not path.exists()
    feed(engine, broken_cloud(30))
    assert state.save() and not state.save()
    written = path.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    feed(engine, broken_cloud(30), MORNING + 3600)
    state.save()
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], written)
    assert "No space left" in caplog.text

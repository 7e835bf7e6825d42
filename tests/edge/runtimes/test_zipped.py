"""Bundles that come as zip files."""

import random
import tempfile
import zipfile

import pytest

from sunahead.core.errors import InputError
from sunahead.daemon.models import ModelKeeper
from sunahead.runtimes.bundle import DEFAULT, open_bundle
from sunahead.runtimes.model import load_model
from sunahead.runtimes.store import ModelStore
from sunahead.runtimes.zipped import unpack_bundle

FILES = {path.name: path.read_bytes() for path in DEFAULT.iterdir()}
MANIFEST = {"manifest.json": FILES["manifest.json"]}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def zipped(folder, files, prefix="", method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(folder / "model.zip", "w", method) as archive:
        for name, content in files.items():
            archive.writestr(prefix + name, content)
    return folder / "model.zip"


@pytest.mark.parametrize("prefix", ["", "bundle/", "run ü/bundle/", "bundle\\", "../"])
def test_a_zip_opens_as_its_folder_does_and_leaves_nothing_behind(tmp_path, scratch, prefix):
    clutter = {"__MACOSX/._manifest.json": b"", ".DS_Store": b"", "../stray": b""}
    bundle = open_bundle(zipped(tmp_path, FILES | clutter, prefix))
    assert {path.name: path.read_bytes() for path in bundle.folder.iterdir()} == FILES
    del bundle
    assert {path.name for path in tmp_path.rglob("*")} == {"model.zip", scratch.name}


@pytest.mark.parametrize(
    ("files", "method", "words"),
    [
        ({"notes.txt": b"x"}, zipfile.ZIP_STORED, "holds 0 files named manifest.json"),
        ({"a/manifest.json": b"", "b/manifest.json": b""}, zipfile.ZIP_STORED, "holds 2 files"),
        (MANIFEST, zipfile.ZIP_DEFLATED, r"zip/\S+: missing from the bundle"),
        (MANIFEST, zipfile.ZIP_LZMA, "not deflated"),
        ({f"{n:060}": b"" for n in range(3000)}, zipfile.ZIP_STORED, "list of files"),
    ],
)
def test_a_zip_that_is_no_bundle_is_refused_by_name(tmp_path, scratch, files, method, words):
    with pytest.raises(InputError, match=words) as refusal:
        open_bundle(path := zipped(tmp_path, files, method=method))
    assert str(refusal.value).startswith(str(path))
    assert not list(scratch.iterdir())


def test_a_zip_that_unpacks_past_a_limit_is_refused_before_it_is_unpacked(tmp_path, scratch):
    files = {"manifest.json": bytes(6000), "graph": bytes(6000)}
    path = zipped(tmp_path, files, method=zipfile.ZIP_DEFLATED)
    for limits in ((5999, 20000), (6000, 11999)):
        with pytest.raises(InputError, match="12,000 bytes"):
            unpack_bundle(path, scratch, *limits)
    assert not list(scratch.iterdir())


def test_any_damage_to_a_zip_is_a_plain_refusal(tmp_path):
    path = zipped(tmp_path, MANIFEST, "bundle/", zipfile.ZIP_DEFLATED)
    whole, chance = path.read_bytes(), random.Random(1)
    for _ in range(300):
        damaged = bytearray(whole[: chance.choice([None] * 9 + [chance.randrange(len(whole))])])
        for place in chance.sample(range(-130, 60), 2) if len(damaged) > 130 else ():
            damaged[place] = chance.randrange(256)
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"model\.zip"):
            open_bundle(path)


def test_the_daemon_takes_up_a_zip_that_it_installed_itself(tmp_path, scratch):
    store = ModelStore(tmp_path / "state.json")
    keeper = ModelKeeper(store, load_model)
    name = keeper.install(zipped(tmp_path, FILES, "bundle/")).current
    assert keeper.after_cycle(used=True, failed=False) is not None
    assert {path.name for path in store.folder.iterdir()} == {"models.json", name}
    assert not list(scratch.iterdir())

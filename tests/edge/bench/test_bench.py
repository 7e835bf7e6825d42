import json
import sys

import pytest
from msgspec.structs import replace

from sunahead.bench import measure as bench
from sunahead.bench.report import format_report
from sunahead.bench.variants import Variant, thread_counts, time_variants, winner
from sunahead.config.site import Camera
from sunahead.core.errors import InputError
from sunahead.daemon import board, device
from sunahead.runtimes import fastest
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.fastest import NAME, Winner, load_as_chosen, read_winner, save_winner
from sunahead.runtimes.manifest import RUNTIMES
from tests.support.commands import succeeds
from tests.support.sites import ATHENS


def test_every_variant_is_timed_and_the_daemon_starts_with_the_winner(tmp_path, park):
    state = ("--state", tmp_path / "state.json")
    report = json.loads(succeeds("bench", "--json", "--cycles", 3, "--frame-side", 256, *state))
    assert len(report["variants"]) == 4 * len(thread_counts())
    assert all(variant["ms"] > 0 for variant in report["variants"])
    saved = read_winner(tmp_path, report["device"]["cpu"])
    chosen = report["runtime"], report["precision"], report["threads"]
    assert (saved.runtime, saved.precision, saved.threads) == chosen
    site = replace(ATHENS, camera=Camera(source=str(tmp_path / "latest.jpg")))
    log = park(site, 1780300000).daemon.log.read_text()
    assert f"Running {saved.runtime} in {saved.precision}, as bench chose." in log


def test_more_threads_must_earn_their_place():
    one, wrong = Variant("onnx", "float", 1, 2.0), Variant("tflite", "int8", 1, error="misses")
    assert winner([wrong, Variant("onnx", "float", 2, 1.8), one]) == one
    assert winner([one, Variant("tflite", "float", 1, 1.9)]).runtime == "tflite"
    assert winner([one, Variant("onnx", "float", 2, 1.2)]).threads == 2
    with pytest.raises(InputError, match="misses"):
        winner([wrong])


def test_a_runtime_that_crashes_is_only_ruled_out(tmp_path, monkeypatch):
    (tmp_path / "onnxruntime.py").write_text("import os\nos.abort()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    crashed, working = time_variants(open_bundle(), RUNTIMES, ["float"], [1])
    assert "died" in crashed.error and working.ms > 0


def test_on_a_pi_it_gives_heat_and_the_papers_time(tmp_path, monkeypatch):
    (tmp_path / "model").write_text("Raspberry Pi Zero 2 W Rev 1.0\0")
    (tmp_path / "temp").write_text("71200\n")
    (tmp_path / "vcgencmd").write_text("#!/bin/sh\necho throttled=0x50004\n")
    (tmp_path / "vcgencmd").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(device, "BOARD", str(tmp_path / "model"))
    monkeypatch.setattr(board, "THERMAL", tmp_path / "temp")
    text = format_report(bench.measure(open_bundle(), ["onnx"], ["float"], [1], 2, 192))
    assert "71 °C after" in text and "the paper's network takes 7540 ms" in text
    assert "Throttling: throttled in this run; undervoltage, throttled since boot" in text


@pytest.mark.parametrize(
    ("name", "asked", "loaded"),
    [
        (None, (None, None), ("tflite", "int8", 2)),
        (None, (None, "float"), ("tflite", "float")),
        (None, ("onnx", None), ("onnx", "int8")),
        ("another", (None, None), ("tflite", "int8")),
    ],
)
def test_what_the_user_names_comes_before_the_winner(name, asked, loaded, monkeypatch):
    monkeypatch.setattr(fastest, "load_model", lambda _, *how: how)
    bundle = open_bundle()
    saved = Winner(1, "cpu", name or bundle.manifest.name, "tflite", "int8", 2)
    assert load_as_chosen(bundle, saved, *asked) == loaded


def test_a_winner_that_is_damaged_foreign_or_uninstalled_stops_nothing(tmp_path, monkeypatch):
    bundle = open_bundle()
    save_winner(tmp_path, saved := Winner(1, "A72", bundle.manifest.name, "tflite", "int8", 1))
    assert read_winner(tmp_path, "A72") == saved and read_winner(tmp_path, "A53") is None
    for content in ("", '{"format": 2}', "[" * 5000):
        (tmp_path / NAME).write_text(content)
        assert read_winner(tmp_path, "A72") is None
    for module in ("ai_edge_litert.interpreter", "tflite_runtime"):
        monkeypatch.setitem(sys.modules, module, None)
    assert load_as_chosen(bundle, saved, None, None).name == bundle.manifest.name

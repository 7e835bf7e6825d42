import json
import signal
import subprocess
import sys

import pytest

from benchmarks.rig.broker import eventually
from tests.support.commands import COMMAND, refusal, succeeds
from tests.support.payloads import check_each_minute, check_payload
from tests.support.sites import SITE_TEXT


def without(modules, *arguments):
    """Runs a command in a Python where importing these modules fails."""
    code = f"import sys; sys.modules.update(dict.fromkeys({modules})); "
    code += "from sunahead.cli.main import main; main()"
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True
    )


def test_the_demo_shows_what_a_subscriber_receives():
    payloads = [
        json.loads(x) for x in succeeds("demo", "--minutes", 6, "--speed", 1e4).splitlines()
    ]
    assert len(payloads) == 6
    check_each_minute(payloads)
    for payload in payloads:
        check_payload(payload, plant=True)
        assert 0.1 < payload["now"]["cloud_cover"] < 0.9


def test_bench_needs_neither_torch_nor_pvlib_in_its_process():
    result = without(["torch", "pvlib", "pandas"], "bench", "--json", "--cycles", 5)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert {"decode", "view", "encode", "temporal", "flow", "blend", "total"} <= set(
        report["stages"]
    )
    assert all(0 < stage["p50_ms"] <= stage["p99_ms"] for stage in report["stages"].values())
    assert report["memory"]["resident_mb"] > 0
    assert report["device"]["cpu"] and "onnxruntime" in report["device"]["packages"]


@pytest.mark.parametrize(
    ("modules", "arguments", "extra"),
    [
        (["torch"], ["train", "x", "--out", "y"], "train"),
        (["torch"], ["export", "x", "--out", "y"], "export"),
        (["matplotlib"], ["evaluate", "x", "--report", "y.html"], "report"),
        (["ai_edge_litert", "tflite_runtime"], ["bench", "--runtime", "tflite"], "tflite"),
    ],
)
def test_a_missing_extra_is_named(modules, arguments, extra):
    result = without(modules, *arguments)
    assert result.returncode == 2
    assert f"pip install '.[{extra}]'" in result.stderr


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_status_goes_offline_however_the_daemon_ends(mosquitto, tmp_path, sent, code):
    (tmp_path / "site.toml").write_text(f'{SITE_TEXT}[mqtt]\nurl = "{mosquitto.url}"\n')
    with (
        mosquitto.subscriber("sunahead/park-a/status") as received,
        subprocess.Popen([*COMMAND, "run", "--config", tmp_path / "site.toml"]) as daemon,
    ):
        try:
            eventually(received)
        finally:
            daemon.send_signal(sent)
        assert daemon.wait(60) == code
        eventually(lambda: received() == ["online", "offline"])
    assert mosquitto.retained("sunahead/park-a/status") == "offline"


@pytest.mark.parametrize(
    ("more", "key"),
    [("altitud = 3", "altitud"), ("[camera]", "source"), ('[camera]\nmask = "absent.png"', "mask")],
)
def test_a_wrong_site_file_names_its_key(tmp_path, more, key):
    (tmp_path / "site.toml").write_text(SITE_TEXT + more)
    message = refusal("run", "--config", tmp_path / "site.toml")
    assert "site.toml" in message and key in message

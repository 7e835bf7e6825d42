import os
import signal
import subprocess
import sys

import pytest
import torch

from benchmarks.rig.broker import free_port
from sunahead_training.fitting.run import Settings, start_run
from sunahead_training.fitting.stages import fit
from sunahead_training.models.weights import load_network
from tests.support.commands import refusal


def launch(recording, out, *options, **variables):
    epochs = ("--frame-epochs", "4", "--window-epochs", "4")
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
    return subprocess.Popen(
        [sys.executable, "-m", "sunahead", "train", recording, "--out", out, *epochs, *options],
        env=os.environ | loopback | variables,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(*processes):
    logs = [process.communicate(timeout=240)[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * len(processes), logs
    return logs


@pytest.mark.slow
def test_two_processes_resume_to_the_weights_of_two_machines(simulated, tmp_path):
    port = str(free_port())
    machines = [
        launch(simulated, tmp_path / "a", "--machines", "2", MASTER_PORT=port, NODE_RANK=rank)
        for rank in "01"
    ]
    first, second = finish(*machines)
    assert "Stage 2" in first and "Stage 2" not in second

    with launch(simulated, tmp_path / "b", "--processes", "2") as killed:
        # This line follows the checkpoint that ends stage 1.
        next(line for line in killed.stderr if line.startswith("Keeping the weights"))
        os.killpg(killed.pid, signal.SIGKILL)
    assert not (tmp_path / "b" / "weights.safetensors").exists()
    (log,) = finish(launch(simulated, tmp_path / "b", "--processes", "2"))
    assert "Stage 1" not in log
    together, resumed = (tmp_path / name / "weights.safetensors" for name in "ab")
    assert together.read_bytes() == resumed.read_bytes()

    # The first process's own batches, with no gradient from a second, lead elsewhere.
    settings = Settings("compact", 0, 4, 4, (), processes=2)
    alone = start_run(tmp_path / "c", [simulated], settings, cache=tmp_path / "a" / "cache")
    fit(alone, validate=False)
    shared, own = (load_network(p)[0].decoder.dense[1].weight for p in (together, alone.weights))
    assert not torch.allclose(shared, own, atol=1e-4)


def test_several_machines_need_an_address(simulated, tmp_path, monkeypatch):
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    assert "MASTER_ADDR" in refusal("train", simulated, "--out", tmp_path / "a", "--machines", 2)

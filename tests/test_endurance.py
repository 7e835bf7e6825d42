"""The fault and client benchmarks, whose results are counts and not times."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.clients import crowd


@pytest.mark.usefixtures("mosquitto")
def test_no_fault_breaks_a_promise():
    if subprocess.run("unshare --map-root-user --mount true", shell=True).returncode:
        pytest.skip("needs Linux with user namespaces, to fill a small disk")
    command = [sys.executable, "-m", "benchmarks.faults"]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.stdout.endswith(" minutes, 0 problems\n"), result.stdout + result.stderr


@pytest.mark.usefixtures("mosquitto")
def test_every_subscriber_and_modbus_client_gets_every_forecast(tmp_path):
    assert crowd(tmp_path, 10, 100, 10) == (100, 10)

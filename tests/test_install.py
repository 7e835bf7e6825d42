import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.payloads import check_payload

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.xdist_group("install")


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    """A folder with a new venv, and a git repository of the working tree's files."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a checkout")
    folder = tmp_path_factory.mktemp("outside")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "source" / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "-m", "Copy")):
        run("git", *step, cwd=folder / "source")
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(outside, route):
    pip, source = (outside / "venv/bin/python", "-m", "pip"), f"git+{(outside / 'source').as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", "source", cwd=outside)
        (source,) = outside.glob("dist/*.whl")
    run(*pip, "uninstall", "-y", "sunahead", cwd=outside)
    run(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", source, cwd=outside)
    lines = run(outside / "venv/bin/sunahead", "demo", "--minutes", 2, cwd=outside).splitlines()
    assert len(lines) == 2
    check_payload(json.loads(lines[-1]), plant=True)
    installed = {path.name for path in outside.glob("venv/lib/*/site-packages/*")}
    assert not installed & {"torch", "edge", "training", "export", "tests"}

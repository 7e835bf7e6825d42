"""Running the installed command as a user does."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "sunahead"]


def sunahead(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)


def succeeds(*arguments):
    result = sunahead(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def replayed(*arguments):
    return [json.loads(line) for line in succeeds("replay", *arguments).splitlines()]


def refusal(*arguments):
    result = sunahead(*arguments)
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    assert not result.stdout
    return result.stderr

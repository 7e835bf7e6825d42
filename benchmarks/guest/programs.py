"""Running this computer's programs, and saying how far the benchmark has come."""

import subprocess
import time
from pathlib import Path


def run(*command: object, cwd: Path | None = None, text: str = "") -> str:
    """Run a program with `text` as its input, and return what it prints. A failure raises."""
    words = list(map(str, command))
    result = subprocess.run(words, cwd=cwd, input=text, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{result.stdout}{result.stderr}")
    return result.stdout


def say(line: str) -> None:
    """Print a line with the time of day."""
    print(time.strftime("%H:%M:%S"), line, flush=True)

"""The resident memory of the daemon's processes, summed, while it publishes to a broker.

`replay` runs the same cycle as `run`, and can go faster than real time. Steady memory is the median
over the second half of the run. The peak includes the sun table's short-lived helper.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sunahead.outputs.embedded import embedded_broker
from sunahead.runtimes.manifest import RUNTIMES


def watch(*arguments: str) -> list[float]:
    """MB, sampled until `sunahead` ends."""
    command, samples = [sys.executable, "-m", "sunahead", *arguments], []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as daemon:
        root = psutil.Process(daemon.pid)
        while daemon.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [root, *root.children(recursive=True)]
                samples.append(sum(process.memory_info().rss for process in family) / 1e6)
            time.sleep(0.1)
    if daemon.returncode:
        raise SystemExit(daemon.returncode)
    return samples


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    recording = str(parser.parse_args().recording)
    with embedded_broker() as broker:
        for runtime in RUNTIMES:
            options = ("--mqtt", str(broker), "--runtime", runtime, "--out", os.devnull)
            used = watch("replay", recording, "--speed", "1200", *options)
            steady = statistics.median(used[len(used) // 2 :])
            print(f"{runtime}: steady {steady:.0f} MB, peak {max(used):.0f} MB")

"""The recording that `bench` replays.

It runs as a child process, so that the simulator's memory is not counted as the daemon's.
"""

import sys
from functools import lru_cache
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from sunahead.core.arrays import Array
from sunahead.imaging.decoding import decode_frame
from sunahead.recording.writer import RecordingWriter
from sunahead.simulation.world import World

# This seed's first day has broken cloud, so every stage of the cycle has work to do.
SEED = 7
# The noise, in grey levels, and the quality make the JPEG cost about what a camera's does to
# decode.
_NOISE_STD = 3.0
_JPEG_QUALITY = 90


def enlarge_jpeg(jpeg: bytes, side: int, noise: float = _NOISE_STD) -> bytes:
    """Resize a JPEG to `side` pixels square, and add sensor noise of so many grey levels.

    Without the noise, a large JPEG would decode faster than a real one.
    """
    large = cv2.resize(decode_frame(jpeg)[..., ::-1], (side, side))
    noisy = cv2.add(large, _noise(side, noise), dtype=cv2.CV_8U)
    return cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1].tobytes()


@lru_cache(maxsize=1)
def _noise(side: int, deviation: float) -> Array:
    return np.random.default_rng(0).normal(0, deviation, (side, side, 3)).round().astype(np.int8)


def write_input(folder: Path, minutes: int, side: int) -> None:
    """Write a recording of `minutes` simulated frames, `side` pixels square, with their GHI."""
    world = World(SEED)
    writer = RecordingWriter(folder, world.site, world.mask)
    frames = ((time, jpeg) for time in world.bright_minutes() if (jpeg := world.frame(time)))
    for time, jpeg in islice(frames, minutes):
        writer.add_frame(time, enlarge_jpeg(jpeg, side))
        writer.add_ghi([time], world.ghi(np.array([time])).tolist())


if __name__ == "__main__":
    write_input(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))

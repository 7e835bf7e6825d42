"""The recording that `bench` replays.

It runs as a child process, so that the simulator's memory is not counted as the daemon's.
"""

import sys
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from sunahead.cameras.images import decode_frame
from sunahead.cameras.simulated.world import World
from sunahead.recording.writer import RecordingWriter

_SEED = 7  # its first day has broken cloud


def write_input(folder: Path, minutes: int, side: int) -> None:
    """So many frames, enlarged to `side` pixels, and their readings."""
    world = World(_SEED)
    writer = RecordingWriter(folder, world.site, world.mask)
    frames = ((time, jpeg) for time in world.bright_minutes() if (jpeg := world.frame(time)))
    for time, jpeg in islice(frames, minutes):
        large = cv2.resize(decode_frame(jpeg)[..., ::-1], (side, side))
        writer.add_frame(time, cv2.imencode(".jpg", large)[1].tobytes())
        writer.add_ghi([time], world.ghi(np.array([time])).tolist())


if __name__ == "__main__":
    write_input(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))

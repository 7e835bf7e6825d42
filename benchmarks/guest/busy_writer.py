"""Runs inside the guest, and repeats the daemon's writes without pause until the power is cut.

The daemon writes for a fraction of a second each minute, saves its state once an hour, and saves
the site file only when a user does. So that one cut falls inside all three, this makes them at
once, by the same functions and as the same user. It prints the time of each frame and reading
once both are stored.

Its arguments are the site file, the state file, the daemon's recording, a recording of its own,
and the time of the first frame in seconds since 1970.
"""

import sys
import threading
from collections.abc import Callable
from itertools import count, cycle
from pathlib import Path

from sunahead.config.site_folder import store
from sunahead.core.files import write_atomically
from sunahead.core.reading import Reading
from sunahead.recording.frame_store import FrameStore
from sunahead.recording.journal import MARKER, Journal
from sunahead.recording.writer import MASK

# The site file is saved with and without this in turn. It is long enough to need other clusters.
COMMENT = "# Another version.\n" * 400


def write_until_cut(site: Path, state: Path, source: Path, recording: Path, start: int) -> None:
    """Save `site` and `state`, and add the frames of `source` to `recording`, a second apart."""
    text, learned = site.read_text().removesuffix(COMMENT), state.read_bytes()
    versions = cycle([text + COMMENT, text])
    savers = [
        _repeat(lambda: store(site.parent, site.name, next(versions).encode())),
        _repeat(lambda: write_atomically(state, learned)),
    ]
    recording.mkdir(exist_ok=True)
    for name in (MARKER, MASK, "site.toml"):
        write_atomically(recording / name, (source / name).read_bytes())
    images = cycle([path.read_bytes() for path in source.glob("frames/*/*.jpg")])
    frames = FrameStore(recording / "frames")
    journal = Journal(recording / "measurements.csv", sys.maxsize)
    for time in count(start):
        journal.append([(Reading(time, "ghi", 500 + time % 100), None)])
        frames.add(time, next(images))
        assert all(saver.is_alive() for saver in savers), "a save has failed"
        print(time, flush=True)


def _repeat(save: Callable[[], None]) -> threading.Thread:
    """Save once, which may have to wait for the card's service, and then go on in a thread."""

    def forever() -> None:
        while True:
            save()

    save()
    (thread := threading.Thread(target=forever, daemon=True)).start()
    return thread


if __name__ == "__main__":
    _site, _state, _source, _recording = map(Path, sys.argv[1:5])
    write_until_cut(_site, _state, _source, _recording, int(sys.argv[5]))

"""Judging a copy of the card after a power cut, on this computer."""

import traceback
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

import sunahead
from benchmarks.guest.busy_writer import COMMENT
from benchmarks.guest.disk import unpack_after_cut
from benchmarks.guest.programs import say
from benchmarks.guest.site import SITE_ID
from sunahead.core.times import minute_ending
from sunahead.recording.reader import open_recording

# These are in /var/lib/sunahead.
STATE, RECORDING, BUSY_RECORDING = f"{SITE_ID}.json", f"{SITE_ID}.recording", "busy.recording"


@dataclass
class StoredRecording:
    """What a recording held after the last cut: its frames' and readings' times, and its rows."""

    frames: set[int] = field(default_factory=set)
    readings: set[float] = field(default_factory=set)
    rows: bytes = b""

    def update(self, folder: Path, images: set[bytes]) -> None:
        """Assert that the recording opens, has lost nothing, and holds only whole `images`."""
        recording = open_recording(folder)
        frames = {file.time: file.path for files in recording.frames.values() for file in files}
        assert self.frames <= frames.keys(), f"the frames {self.frames - frames.keys()} were lost"
        for path in frames.values():
            assert path.read_bytes() in images, f"{path} is not what the camera gave"
        rows = (folder / "measurements.csv").read_bytes()
        assert recording.samples and rows.startswith(self.rows), "readings were lost"
        self.frames, self.readings = set(frames), set(recording.samples.times.tolist())
        self.rows = rows[: rows.rfind(b"\n") + 1]


class Inspector:
    """Looks at `image`, a copy of the card after a cut, and remembers what earlier copies held.

    `site_text` is the card's site file, and `played` the recording that the camera plays.
    """

    def __init__(self, folder: Path, site_text: str, played: Path) -> None:
        self.image, self._out, self._site_text = folder / "cut.img", folder / "cut", site_text
        self._images = {path.read_bytes() for path in played.glob("frames/*/*.jpg")}
        self.recording, self.busy_recording = StoredRecording(), StoredRecording()
        self.failed: list[int] = []
        self.fat_repairs = self.put_back = 0

    def is_a_version(self, text: str) -> bool:
        """Return whether a site file is whole, with or without the comment that is being saved."""
        return text.strip().removesuffix(COMMENT.strip()).strip() == self._site_text

    def inspect(self, number: int, minutes: list[float], busy_times: list[int]) -> None:
        """Look at the card after a cut. If it is wrong, say so and keep the copy.

        The daemon must have recorded a frame in each of `minutes`, and the busy writer a frame
        and a reading at each of `busy_times`.
        """
        try:
            self.fat_repairs += unpack_after_cut(self.image, self._out)
            self._assert_settings_whole()
            self._assert_recorded(minutes, busy_times)
        except Exception:
            self.failed.append(number)
            kept = self.image.rename(self.image.with_name(f"cut-{number}.img"))
            say(f"  After cut {number}, kept as {kept}: {traceback.format_exc()}")

    def _assert_settings_whole(self) -> None:
        config = self._out / "card/site.toml"
        if not config.exists() or not config.stat().st_size:
            config, self.put_back = self._out / "sunahead-card/site.toml", self.put_back + 1
        assert self.is_a_version(config.read_text()), config.read_text()
        state = self._out / "sunahead" / STATE
        assert state.exists()
        sunahead.Nowcaster(replace(sunahead.load_site(config), camera=None), state=state)

    def _assert_recorded(self, minutes: list[float], busy_times: list[int]) -> None:
        self.recording.update(self._out / "sunahead" / RECORDING, self._images)
        missing = set(minutes) - set(map(minute_ending, self.recording.frames))
        assert not missing, f"the minutes {missing} have no frame"
        if (busy := self.busy_recording).frames or busy_times:
            busy.update(self._out / "sunahead" / BUSY_RECORDING, self._images)
            lost = {t for t in busy_times if t not in busy.frames or t not in busy.readings}
            assert not lost, f"{lost} were reported as stored, and are not"

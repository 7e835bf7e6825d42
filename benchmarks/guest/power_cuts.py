"""Power cuts at random moments, with a look at the card after each."""

import random
import time
import traceback
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from msgspec.structs import replace

import sunahead
from benchmarks.guest.disk import copy_image, unpack_after_cut
from benchmarks.guest.programs import say
from benchmarks.guest.site import CARD_FOLDER, SITE_FILE, SITE_ID, GuestSite, Message
from sunahead.core.times import from_iso
from sunahead.imaging.decoding import read_frame
from sunahead.recording.reader import open_recording

# The kinds of moment, in the proportions in which they are drawn.
_MOMENTS = [
    *("saving", "recording", "booting", "saving", "booting", "running", "booting", "saving"),
    *("booting", "booting", "recording", "booting", "saving", "booting", "booting", "saving"),
    *("booting", "recording", "booting", "saving"),
]
_COMMENT = "# Another version.\n" * 400
# The daemon saves its state once an hour, and a user the site file once in a while. To have cuts
# fall inside such writes, this repeats them without pause, by the same functions and as its user.
_SAVE_WITHOUT_PAUSE = f"""
cat >/run/save.py <<'END'
from itertools import cycle
from pathlib import Path
from sunahead.config.site_folder import store
from sunahead.core.files import write_atomically
state, site = Path("/var/lib/sunahead/{SITE_ID}.json"), Path("{SITE_FILE}")
learned, text = state.read_bytes(), site.read_text().removesuffix({_COMMENT!r})
for version in cycle([text + {_COMMENT!r}, text]):
    store(site.parent, site.name, version.encode())
    write_atomically(state, learned)
    Path("/tmp/saving").touch()
END
systemd-run --uid=sunahead /opt/sunahead/bin/python /run/save.py
timeout 600 sh -c 'until [ -e /tmp/saving ]; do sleep 0.5; done'
"""


def power_cuts(site: GuestSite, count: int, seed: int) -> str:
    """After each cut the state, the recording and the site file are whole, and it starts again."""
    site.ensure_running()
    machine, generator = site.machine, random.Random(seed)
    state = f"/var/lib/sunahead/{SITE_ID}.json"
    # A stop saves the state, once something has been learned.
    while not machine.shell(f"systemctl restart sunahead; ls {state} || true"):
        for _ in range(2):
            site.next_forecast()
    inspector = _Inspector(site.folder, machine.shell(f"cat {SITE_FILE}"))
    moments = [_MOMENTS[n % len(_MOMENTS)] for n in range(count)]
    rest = moments[1:]  # The first finds the device running already.
    generator.shuffle(rest)
    boot_seconds = _seconds_to_start(site)
    inspection: Future[None] | None = None
    known = len(site.forecasts)
    with ThreadPoolExecutor(1) as pool:
        for number, moment in enumerate([*moments[:1], *rest], 1):
            _wait_for_moment(site, moment, generator, boot_seconds)
            machine.cut_power()
            uptime = time.monotonic() - machine.powered_at
            say(f"  Cut {number}, while {moment}, {uptime:.0f} s after power-on.")
            minutes = _minutes_with_frames(site.forecasts[known:], site.sky.now())
            known = len(site.forecasts)  # A minute that this cut interrupted is never written.
            if inspection:
                inspection.result()
            copy_image(machine.card, inspector.image)
            inspection = pool.submit(inspector.inspect, number, minutes)
            machine.power_on()
        site.next_forecast()
        if inspection:
            inspection.result()
    assert not inspector.failed, f"the card was wrong after the cuts {inspector.failed}"
    machine.wait_for_login()
    assert inspector.is_a_version(machine.shell(f"cat {SITE_FILE}"))
    files = machine.shell(f"ls /var/lib/sunahead {CARD_FOLDER}")
    assert "set-aside" not in files and "problem" not in files, files
    assert site.healths[-1]["recording"]["state"] == "ok", site.healths[-1]
    kinds = ", ".join(f"{n} while {moment}" for moment, n in sorted(Counter(moments).items()))
    return (
        f"{count} cuts ({kinds}) lost nothing that was stored. The recording ended with "
        f"{len(inspector.frames)} frames. FAT needed repair after {inspector.fat_repairs}, "
        f"and the site file had to be put back after {inspector.put_back}."
    )


def _minutes_with_frames(forecasts: list[Message], cut_at: float) -> list[float]:
    """Return the minutes whose frames were used, and had half a minute to reach the card."""
    used = (f for f in forecasts if "camera" in f["method"] and "frame_" not in str(f["flags"]))
    return [minute for f in used if (minute := from_iso(f["issued_at"])) < cut_at - 30]


def _seconds_to_start(site: GuestSite) -> float:
    """Return about how long a boot takes until the daemon is ready."""
    unit = "systemctl show --value -p ActiveEnterTimestampMonotonic multi-user.target"
    return int(site.machine.shell(unit)) / 1e6


def _wait_for_moment(
    site: GuestSite, moment: str, generator: random.Random, boot_seconds: float
) -> None:
    machine = site.machine
    if moment == "booting":
        time.sleep(generator.uniform(0, boot_seconds))
    elif moment == "running":
        site.next_forecast(by_camera=False)
        time.sleep(generator.uniform(0, 60))
    elif moment == "recording":
        # The minute's frames and readings are written just after its forecast.
        site.next_forecast(pause=0.005)
        for _ in range(generator.randint(1, 6)):
            _wait_for_write(site)
    else:
        machine.wait_for_login()
        machine.shell(_SAVE_WITHOUT_PAUSE)
        time.sleep(generator.uniform(0, 2))


def _wait_for_write(site: GuestSite) -> None:
    card = site.machine.card
    before = card.stat().st_mtime_ns
    site.machine.wait_for("a write", lambda: card.stat().st_mtime_ns != before, pause=0.001)


class _Inspector:
    """Looks at `image`, a copy of the card after a cut, and remembers what earlier copies held."""

    def __init__(self, folder: Path, site_text: str) -> None:
        self.image, self._out = folder / "cut.img", folder / "cut"
        self._site_text, self._rows = site_text, b""
        self.frames: set[str] = set()
        self.failed: list[int] = []
        self.fat_repairs = self.put_back = 0

    def is_a_version(self, text: str) -> bool:
        """Return whether a site file is whole, with or without the comment that is being saved."""
        return text.removesuffix(_COMMENT).removesuffix(_COMMENT.strip()).strip() == self._site_text

    def inspect(self, number: int, minutes: list[float]) -> None:
        """Look at the card after a cut. If it is wrong, say so and keep the copy."""
        try:
            self._assert_whole(minutes)
        except Exception:
            self.failed.append(number)
            kept = self.image.rename(self.image.with_name(f"cut-{number}.img"))
            say(f"  After cut {number}, kept as {kept}: {traceback.format_exc()}")

    def _assert_whole(self, minutes: list[float]) -> None:
        """Assert that the site file, the state and the recording are whole.

        The recording must have all that it had before, and a frame for each of the new `minutes`.
        """
        self.fat_repairs += unpack_after_cut(self.image, self._out)
        config = self._out / "card/site.toml"
        if not config.exists() or not config.stat().st_size:
            config, self.put_back = self._out / "sunahead-card/site.toml", self.put_back + 1
        assert self.is_a_version(config.read_text()), config.read_text()
        state = self._out / f"sunahead/{SITE_ID}.json"
        assert state.exists()
        sunahead.Nowcaster(replace(sunahead.load_site(config), camera=None), state=state)

        folder = self._out / f"sunahead/{SITE_ID}.recording"
        open_recording(folder)
        frames = {path.name: path for path in folder.glob("frames/*/*.jpg")}
        assert frames and frames.keys() >= self.frames, self.frames - frames.keys()
        assert all(read_frame(path).size for path in frames.values())
        times = [from_iso(path.stem) for path in frames.values()]
        assert all(any(0 <= minute - at < 60 for at in times) for minute in minutes), minutes
        rows = (folder / "measurements.csv").read_bytes()
        assert rows.startswith(self._rows), "readings were lost"
        self.frames, self._rows = set(frames), rows[: rows.rfind(b"\n") + 1]

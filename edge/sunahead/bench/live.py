"""Watching the daemon of a site for whole minutes, with its own camera and all its processes."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import psutil

from sunahead.bench.processes import FamilyMemory, ProcessFamily
from sunahead.config.broker import load_broker
from sunahead.config.site import Site
from sunahead.config.site_file import load_site
from sunahead.core.errors import InputError
from sunahead.core.times import MINUTE, from_iso
from sunahead.core.topics import topic
from sunahead.outputs.client import new_client

log = logging.getLogger(__name__)

_SAMPLE_INTERVAL = 0.5  # Seconds. More samples would catch shorter processes, and cost CPU time.


class LiveReport(msgspec.Struct, frozen=True):
    """What a running daemon spent, over all its processes.

    `camera_minutes` counts the forecasts that used a frame of their own minute. `cpu_ms` is the
    mean for a minute. The private and the resident memory are medians of the samples.
    """

    minutes: int
    camera_minutes: int
    cpu_ms: float
    core_share: float
    private_mb: float
    resident_mb: float
    peak_mb: float


class _Issued(msgspec.Struct):
    """The keys of a published forecast that say whether it used a new frame."""

    issued_at: str
    frame_at: str | None = None


class LiveMeter:
    """Measures a daemon from now on. Call `sample` often, and `add` with each of its forecasts."""

    def __init__(self, family: ProcessFamily) -> None:
        self._family, self._cpu_before = family, family.cpu_seconds()
        self._samples: list[FamilyMemory] = []
        self._camera_minutes = 0

    def sample(self) -> None:
        """Note the memory."""
        self._samples.append(self._family.memory())

    def add(self, payload: bytes | bytearray) -> None:
        """Count a forecast if it used a new frame. Any other message is ignored."""
        with suppress(ValueError, msgspec.DecodeError):
            issued = msgspec.json.decode(payload, type=_Issued)
            if issued.frame_at and from_iso(issued.issued_at) - from_iso(issued.frame_at) < MINUTE:
                self._camera_minutes += 1

    def report(self, minutes: int) -> LiveReport:
        """Sum up, after so many whole minutes."""
        cpu = (self._family.cpu_seconds() - self._cpu_before) / minutes
        private, resident, _ = (
            sorted(one)[len(one) // 2] for one in zip(*self._samples, strict=True)
        )
        memory = (round(mb, 1) for mb in (private, resident, self._family.peak_mb))
        share = round(cpu / MINUTE, 6)
        return LiveReport(minutes, self._camera_minutes, round(1000 * cpu, 1), share, *memory)


def watch_daemon(config: Path, minutes: int) -> LiveReport:
    """Measure the daemon that runs with this site file. It is only watched, and not disturbed."""
    site, daemon = load_site(config), find_daemon(config)
    log.info("Watching process %d for %d minute(s).", daemon.pid, minutes)
    meter = LiveMeter(ProcessFamily(daemon.pid))
    with _subscribed(site, config, meter):
        for _ in _ticks(minutes * MINUTE):
            meter.sample()
    report = meter.report(minutes)
    if not daemon.is_running():
        raise InputError("the daemon ended while it was watched. See its log, and try again.")
    return report


def find_daemon(config: Path) -> psutil.Process:
    """Return the `sunahead run` process of a site file."""
    if sys.platform != "linux":
        raise InputError("--minutes needs Linux.")
    found = {}
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError, ValueError, IndexError):
            words = [part for word in process.cmdline() for part in word.split("=", 1)]
            named = Path(words[words.index("--config", words.index("run")) + 1])
            if config.samefile(named if named.is_absolute() else process.cwd() / named):
                found[process] = process.create_time()
    if not found:
        raise InputError(
            f"no daemon runs with {config}. --minutes watches one, so start it first, and use sudo "
            "if it is another user's."
        )
    return min(found, key=found.__getitem__)  # A wrapper such as sudo is counted with it.


def _ticks(seconds: float) -> Iterator[None]:
    """Yield at each sampling interval, and end when the time is up."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        yield
        time.sleep(min(left, _SAMPLE_INTERVAL))


@contextmanager
def _subscribed(site: Site, config: Path, meter: LiveMeter) -> Iterator[None]:
    """Give the meter the site's new forecasts."""
    broker = load_broker(site.mqtt, config.parent)
    client = new_client(broker, "")
    client.on_message = lambda _, __, message: (
        None if message.retain else meter.add(message.payload)
    )
    try:
        client.connect(broker.host, broker.port)
    except OSError as error:
        raise InputError(f"the broker {broker} does not answer ({error}). Run doctor.") from None
    client.subscribe(topic(site.location.id, "forecast"))
    client.loop_start()
    try:
        yield
    finally:
        client.disconnect()
        client.loop_stop()

"""The check of the sensors. It opens them as the daemon does, and asks the daemon's own judge."""

import math
import time
from collections import defaultdict
from functools import cached_property

from msgspec.structs import replace

from sunahead.config.sensor_address import parse_source
from sunahead.config.sensor_settings import declared_quantity
from sunahead.config.site import Site
from sunahead.core.health import Health
from sunahead.core.reading import MeanReading, Quantity, Reading, ReadingFault
from sunahead.core.times import MINUTE, minute_ending
from sunahead.daemon.sensor_judge import LUX_NOTE, REMEDIES, judge, uses_lux, value_text
from sunahead.doctor.finding import Finding, failure
from sunahead.doctor.network import BrokerListener
from sunahead.pipeline.engine import Engine
from sunahead.sensors.base import SensorContext, SensorHub
from sunahead.sensors.complaints import Complaint
from sunahead.sensors.group import SensorGroup, sensor_contexts
from sunahead.sensors.stamps import MAX_LEAD, duration_text
from sunahead.solar.sun import SunTable

_CHECK = "sensor"
_STEP = 0.1  # What has come is looked at after each wait of this many seconds.
# However short `--wait` is, a polled device gets the seconds that a SunSpec search can take.
_LEAST_POLL_WAIT = 8.0


def check_sensors(
    site: Site, listener: BrokerListener, wait: float, heard: list[MeanReading] | None = None
) -> Finding:
    """Check all sensors, by a running daemon's verdict or by listening for up to `wait` seconds.

    If it listens, it adds each quantity's last mean to `heard`.
    """
    hub, health = SensorHub(site, time.time), listener.health
    contexts = list(sensor_contexts(hub))
    if not contexts:
        return Finding(_CHECK, "skip", "the site has none")
    by_daemon = _daemons_verdict(site, health) if health else None
    if by_daemon and by_daemon.result in ("ok", "skip"):
        return by_daemon
    obstacles = [_obstacle(context, listener) for context in contexts]
    reachable = [one for one, obstacle in zip(contexts, obstacles, strict=True) if not obstacle]
    unchecked = "; ".join(dict.fromkeys(filter(None, obstacles)))
    if not reachable:
        return by_daemon or Finding(_CHECK, "skip", unchecked)
    hearing = _Hearing(hub, reachable)
    hearing.listen(listener, wait)
    if heard is not None:
        heard += hearing.means
    # With a meter out of reach, the others' sum is too low, so its value is not judged.
    left_out = [one.settings for one in contexts if one.awaited and one not in reachable]
    own = hearing.finding(judge_power=all(declared_quantity(one) == "ghi" for one in left_out))
    if by_daemon and own.result != "fail":  # It has listened for longer, as a stuck sensor needs.
        found = f"{own.found}, but {by_daemon.found}"
        return own if own.result == by_daemon.result else replace(by_daemon, found=found)
    return replace(own, found=f"{own.found}; {unchecked}") if unchecked else own


def _daemons_verdict(site: Site, health: Health) -> Finding | None:
    """Return what a running daemon says of its sensors. At night it says nothing."""
    if health.sensor is None or health.sensor.state == "resting":
        return None
    if health.sensor.state == "absent":
        return None if site.sensors else Finding(_CHECK, "skip", "none is set up")
    if flag := health.sensor.detail:
        remedy = REMEDIES.get(flag, "Read the daemon's log.")
        return Finding(_CHECK, "fail", f"the daemon says {flag}", remedy)
    if "plant_down" in health.flags:
        return Finding(_CHECK, "warn", "the daemon says plant_down", REMEDIES["plant_down"])
    return Finding(_CHECK, "ok", "the daemon has sound readings" + f"; {LUX_NOTE}" * uses_lux(site))


def _obstacle(context: SensorContext, listener: BrokerListener) -> str | None:
    """Say why a sensor cannot be heard from here, if it cannot."""
    kind, health = parse_source(context.settings.source).kind, listener.health
    if kind == "plc":
        return "only a running daemon hears a PLC, and it judges it only by day"
    if kind == "mqtt" and listener.trouble:
        return "an MQTT sensor needs the broker" if context.awaited else "none is set up"
    # A daemon that cannot read its sensor closes the port, so that the cause can then be found.
    if kind == "modbus-rtu" and health and "measurement_missing" not in health.flags:
        return "the daemon holds the serial port, and judges its sensor only by day"
    return None


class _Hearing:
    """What the sensors give while the doctor listens, by the minute in which it came."""

    def __init__(self, hub: SensorHub, contexts: list[SensorContext]) -> None:
        self._hub, self._contexts = hub, contexts
        self._minutes: dict[int, list[Reading | ReadingFault]] = defaultdict(list)
        self._lags: dict[Quantity, list[float]] = defaultdict(list)
        self._meters: list[float] = []

    def listen(self, listener: BrokerListener, wait: float) -> None:
        """Open the sensors, and gather their readings until all have spoken or time is up."""
        started = time.monotonic()
        with SensorGroup(self._hub, self._contexts) as group:
            listener.subscribe(self._hub.subscriptions)
            while True:
                if not listener.listen_until(lambda: False, _STEP):
                    time.sleep(_STEP)
                now = time.time()
                for item in group.readings(math.ceil(now + MAX_LEAD)):
                    self._minutes[minute_ending(now)].append(item)
                    if isinstance(item, Reading):
                        self._lags[item.quantity].append(now - item.time)
                if self._has_heard_enough(time.monotonic() - started, wait):
                    self._meters = group.latest_power()
                    return

    def finding(self, *, judge_power: bool) -> Finding:
        """Run what was heard through the pipeline, and report its verdict."""
        site, complaints = self._hub.site, self._hub.complaints
        means = [m for m in self.means if judge_power or m.quantity != "power_kw"]
        judge(means, site, complaints)
        if standing := complaints.standing():
            only_down = all(complaint.kind == "down" for complaint in standing)
            return replace(self._failure(standing), result="warn" if only_down else "fail")
        if not any(context.awaited for context in self._contexts) and not self._lags:
            return Finding(_CHECK, "skip", "none is set up")
        if judge_power and (unjoined := self._awaited_quantities() - self._lags.keys()):
            found = f"the parts of {min(unjoined)} did not come close enough in time to be joined"
            return Finding(
                _CHECK, "fail", found, "Give a --wait that covers two of their messages."
            )
        found = "it reads " + " and ".join(map(self._describe, means)) if means else "it answers"
        if not site.sensors:
            found += f" on {', '.join(self._hub.subscriptions)}, with no [sensor]"
        return Finding(_CHECK, "ok", found + f"; {LUX_NOTE}" * uses_lux(site))

    def _has_heard_enough(self, elapsed: float, wait: float) -> bool:
        """Return whether listening for longer could not change the finding, or time is up."""
        standing = self._hub.complaints.standing()
        failed = {one.sensor for one in standing if one.kind in ("unreachable", "void")}
        unsettled = {one.sensor for one in standing} - failed
        polled = {one.name for one in self._contexts if one.settings.source.lower() != "mqtt"}
        if elapsed >= (max(wait, _LEAST_POLL_WAIT) if unsettled & polled else wait):
            return True
        # A first stamp that is minutes old is judged by the second, which shows the sender's pace.
        doubtful = any(len(lags) == 1 and lags[0] > MINUTE for lags in self._lags.values())
        complete = bool(self._lags) and self._awaited_quantities() <= self._lags.keys()
        return not unsettled and (bool(failed) or (complete and not doubtful))

    def _awaited_quantities(self) -> set[Quantity]:
        return {q for one in self._contexts if (q := declared_quantity(one.settings))}

    @cached_property
    def means(self) -> list[MeanReading]:
        """Each quantity's last mean, with the flag that the daemon's pipeline gives it."""
        site, latest = self._hub.site, dict[Quantity, MeanReading]()
        if self._lags:
            pipeline = Engine(site, SunTable(site)).sensors
            for minute, received in self._minutes.items():
                latest |= pipeline.step(minute, received, None).readings
        return list(latest.values())

    def _describe(self, mean: MeanReading) -> str:
        lag = self._lags[mean.quantity][-1]
        notes = [f"flagged {mean.flag}"] if mean.flag else []
        if mean.quantity == "power_kw" and len(self._meters) > 1:
            notes.append(f"its meters give {', '.join(f'{one:.2f}' for one in self._meters)}")
        if lag > MINUTE:
            notes.append(f"stamped {duration_text(lag)} ago, which only a slow sender may be")
        return value_text(mean) + (f" ({'; '.join(notes)})" if notes else "")

    def _failure(self, complaints: list[Complaint]) -> Finding:
        """Make one finding of each sensor's first complaint."""
        first: dict[str, Complaint] = {}
        for complaint in complaints:
            first.setdefault(complaint.sensor, complaint)
        causes, remedies = [], []
        for name, complaint in first.items():
            one = failure(_CHECK, complaint.message, "Check [sensor].")
            causes.append(f"{name}: {one.found}" if len(self._contexts) > 1 else one.found)
            remedies.append(str(one.remedy))
            if complaint.kind == "silent":
                remedies.append(
                    "Give --wait 70 if it sends once a minute, or more if it is slower."
                )
        return Finding(_CHECK, "fail", "; ".join(causes), " ".join(dict.fromkeys(remedies)))

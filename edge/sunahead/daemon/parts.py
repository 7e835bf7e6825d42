"""Opening the parts that a site file asks for, and joining them up."""

import logging
from contextlib import ExitStack
from functools import partial

from msgspec.structs import replace

from sunahead.calibration.live import Calibrator
from sunahead.calibration.stored import calibration_path
from sunahead.cameras.address import sized_for
from sunahead.cameras.exposure_keeper import ExposureKeeper, exposure_path
from sunahead.cameras.live import LiveCamera
from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.times import Clock
from sunahead.core.topics import topic
from sunahead.daemon.display import Display, Shown
from sunahead.daemon.form_device import HeldParts
from sunahead.daemon.hourly_write import HourlyWrite
from sunahead.daemon.recent_inputs import RecentInputs
from sunahead.daemon.sensor_judge import LUX_NOTE, uses_lux
from sunahead.daemon.setup import Setup, recording_folder
from sunahead.daemon.side_faults import SideFaults, SidePart
from sunahead.daemon.twin import TwinWatch
from sunahead.outputs.base import Output, OutputContext
from sunahead.outputs.mqtt import Connection
from sunahead.outputs.table import OUTPUTS
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.pipeline.state_file import StateFile
from sunahead.recording.recorder import Recorder
from sunahead.sensors.base import SensorHub
from sunahead.sensors.group import SensorGroup
from sunahead.solar.climate import stored_climate
from sunahead.solar.sun import SunTable
from sunahead.web.server import WebServer

log = logging.getLogger(__name__)


class Parts:
    """Everything that the daemon runs. Each part stays open for as long as `stack` does.

    A part that the site lacks is None, or a `SidePart` with nothing opened.
    """

    def __init__(self, setup: Setup, clock: Clock, stack: ExitStack) -> None:
        self._setup, self._clock, self._stack = setup, clock, stack
        self.faults, self.models = SideFaults(), setup.models
        place = setup.site.location
        climate_path = setup.state.with_name(f"{setup.state.stem}.climate.json")
        climate = stored_climate(climate_path, place.latitude, place.longitude)
        self.sun = SunTable(setup.site, climate=climate)
        self.calibrator = self._open_calibrator()
        site, mask = self.calibrated_site()

        model = self.models.model if self.models else None
        self.nowcaster = ManagedNowcaster(site, self.sun, model, mask)
        self.engine = self.nowcaster.engine
        state = stack.enter_context(StateFile(setup.state, self.engine))
        self.recent = RecentInputs(state, self.nowcaster)
        self.hourly_write = HourlyWrite(clock.monotonic, state.save, self._store_history)

        self.connection = Connection(setup.broker, site.location.id, "run")
        hub = SensorHub(site, clock.now, self.connection.subscriptions)
        self.sensor, self.complaints = stack.enter_context(SensorGroup(hub)), hub.complaints
        self.engine.sensors.expected = self.sensor.is_expected
        if uses_lux(site):
            log.info("A sensor reports in lux; %s.", LUX_NOTE)
        self.outputs = self._open_outputs(OutputContext(site, self.connection, hub.write_handlers))

        self.camera = self._open_camera(site, mask)
        self.recorder = SidePart(self.faults, stack, "recording", "the recording", self._recorder)
        self.twin_watch = TwinWatch(self.connection, clock.monotonic)
        self._connect(hub)

        self.display = SidePart(self.faults, stack, "page", "the page's views", self._display)
        take_frame = self.camera.aim_frame if self.camera else None
        self.held = HeldParts(setup, take_frame, self.complaints.standing)
        self.web = SidePart(self.faults, stack, "page", "the page", self._web_server)

    def calibrated_site(self) -> tuple[Site, Array | None]:
        """Return the site with the camera's geometry that is now in force, and its mask."""
        if not self.calibrator:
            return self._setup.site, self._setup.mask
        return replace(self._setup.site, camera=self.calibrator.camera), self.calibrator.mask

    def _store_history(self) -> bool:
        return self.display.opened is not None and self.display.opened.store_history()

    def _connect(self, hub: SensorHub) -> None:
        """Connect to the broker, once every part has said what it listens to."""
        for name, handle in hub.subscriptions.items():
            hub.subscriptions[name] = self.faults.guard("sensor", f"reading {name}")(handle)
        hub.subscribe(topic(hub.site.location.id, "health"), self.twin_watch.hear)
        self._stack.enter_context(self.connection)

    def _open_calibrator(self) -> Calibrator | None:
        setup = self._setup
        if not setup.site.camera:
            return None
        with self.faults.guard("geometry", "reading the stored calibration"):
            return Calibrator(setup.site, setup.mask, calibration_path(setup.state))
        return Calibrator(setup.site, setup.mask, None)

    def _open_outputs(self, context: OutputContext) -> list[SidePart[Output]]:
        return [
            SidePart(
                self.faults, self._stack, "outputs", f"the {name} output", partial(opener, context)
            )
            for name, opener in OUTPUTS.items()
        ]

    def _open_camera(self, site: Site, mask: Array | None) -> LiveCamera | None:
        if not (self._setup.job and site.camera):
            return None
        camera = LiveCamera(
            sized_for(self._setup.job, site.camera, mask),
            self._clock,
            site.camera,
            site.camera.interval,
            recorded=site.recording is not None,
            exposure=ExposureKeeper(self._setup.job, exposure_path(self._setup.state)),
        )
        return self._stack.enter_context(camera)

    def _recorder(self) -> Recorder | None:
        site, mask = self.calibrated_site()
        if not site.recording:
            return None
        return Recorder(recording_folder(site, self._setup.config, self._setup.state), site, mask)

    def _display(self) -> Display | None:
        if not self._setup.site.web.enabled:
            return None
        shown = Shown(
            self.engine,
            self.sun,
            self.calibrator,
            aim=self.camera.aim_frame if self.camera else None,
            broker_trouble=lambda: self.connection.trouble,
            now=self._clock.now,
            monotonic=self._clock.monotonic,
        )
        return Display(self._setup, shown)

    def _web_server(self) -> WebServer | None:
        setup = self._setup
        if not setup.site.web.enabled:
            return None
        if not self.display.opened:
            raise RuntimeError("its views are not open")
        routes = self.display.opened.routes()
        if setup.form:
            setup.form.held = self.held
            routes = {**routes, **setup.form.routes()}
        return WebServer(setup.site.web, setup.page_password, routes, setup.page_certificate)

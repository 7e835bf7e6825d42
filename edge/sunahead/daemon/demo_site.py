"""The demo's site: a simulated sky, camera and plant, with its files in a temporary folder."""

import dataclasses
import time
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from sunahead.calibration.live import Calibrator
from sunahead.cameras.job import Shot
from sunahead.config import site_folder
from sunahead.config.broker import Broker
from sunahead.config.site import Mqtt, RecordingSettings
from sunahead.config.site_change import SiteChanges
from sunahead.config.site_file import site_text
from sunahead.core.forecast import Forecast
from sunahead.core.frame import Frame
from sunahead.core.health import ComponentHealth, Health, Vitals
from sunahead.daemon.display import Display, Shown
from sunahead.daemon.form_device import CheckConnection, FormDevice, HeldParts
from sunahead.daemon.health import compose_health
from sunahead.daemon.setup import recording_folder, set_up
from sunahead.imaging.decoding import encode_png
from sunahead.outputs.mqtt import Connection
from sunahead.pipeline.cycle import Cycle
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.pipeline.payload import compose
from sunahead.postprocess.index_forecast import IndexForecast
from sunahead.recording.recorder import Recorder
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.simulation.camera import SimulatedCamera
from sunahead.simulation.sensor import SimulatedInstruments
from sunahead.simulation.world import World
from sunahead.web.routes import Routes

# The sides of the forecasts' frames and of the live view's, in pixels. Larger ones look better, and
# take longer to render.
_FRAME_SIDE, _AIM_SIDE = 256, 512
_QUOTA_MB = 50.0  # The recording may be in memory, where the temporary folder is.
_SIMULATED = ComponentHealth("ok", "simulated")


class ModelChoice(NamedTuple):
    """What --model, --runtime and --precision say."""

    bundle: Path | None
    runtime: Runtime
    precision: Precision


class DemoSite:
    """Runs the daemon's cycle, recorder and page on a simulated site, while `stack` is open.

    `refresh` is the seconds between a browser's requests for the status.
    """

    def __init__(
        self,
        folder: Path,
        seed: int,
        connection: Connection,
        broker: Broker,
        choice: ModelChoice,
        refresh: float,
        check_connection: CheckConnection,
        stack: ExitStack,
    ) -> None:
        self._seed, self._minute = seed, 0
        self.world = world = World(seed, side=_FRAME_SIDE, plant=True, broken_cloud=True)
        config = _write_site(folder, world, broker)
        self._form = FormDevice(SiteChanges(config, config.read_bytes()), "demo", check_connection)
        setup = dataclasses.replace(set_up(config, folder / "state.json", *choice), form=self._form)
        self._form.held = HeldParts(setup, self._aim_shot, complaints=list)
        assert setup.models
        self._models = setup.models
        nowcaster = ManagedNowcaster(setup.site, world.sun, setup.models.model, setup.mask)
        self._engine, self._camera = nowcaster.engine, SimulatedCamera(world)
        self._cycle = Cycle(nowcaster, self._camera, SimulatedInstruments(world))
        self._calibrator = Calibrator(setup.site, setup.mask, None)
        recording = recording_folder(setup.site, config, setup.state)
        self._recorder = stack.enter_context(Recorder(recording, setup.site, setup.mask))
        shown = Shown(
            self._engine,
            world.sun,
            self._calibrator,
            aim=self._aim_shot,
            broker_trouble=lambda: connection.trouble,
            now=lambda: self._minute,
            monotonic=time.monotonic,
        )
        self._display = stack.enter_context(Display(setup, shown, refresh))

    def routes(self) -> Routes:
        """Return the page's routes."""
        return {**self._display.routes(), **self._form.routes()}

    def cycle(self, minute: int) -> tuple[Forecast, Health]:
        """Forecast a minute, and show it on the page."""
        engine, calibrator, self._minute = self._engine, self._calibrator, minute
        if calibrator.apply_pending():
            engine.calibrate(calibrator.camera, calibrator.mask)
            self._recorder.describe(replace(engine.site, camera=calibrator.camera), calibrator.mask)
        self._camera.latest = None
        index_forecast = self._cycle.index_forecast(minute)
        forecast = compose(engine.site, engine.model_name, index_forecast)
        vitals = Vitals(
            camera=_SIMULATED,
            sensor=_SIMULATED,
            recording=ComponentHealth.of(self._recorder.trouble),
            model_update=ComponentHealth.of(self._models.trouble),
        )
        health = compose_health(engine, minute, forecast, vitals)
        self._display.show(health, (index_forecast, forecast), self._camera.latest, lambda: 0.0)
        self._display.store_history()
        self._after_frame(self._camera.latest, index_forecast)
        return forecast, health

    def _after_frame(self, frame: Frame | None, forecast: IndexForecast) -> None:
        """Record and survey a frame, and take up a model that has been uploaded."""
        if frame:
            self._recorder.add([frame], forecast.samples)
            self._calibrator.observe(frame, self.world.sun.sun(frame.time), moved=False)
            used, failed = forecast.frame_at == frame.time, "model_failed" in forecast.flags
            if model := self._models.after_cycle(used=used, failed=failed):
                self._engine.use(model)

    @cached_property
    def _aim_world(self) -> World:
        """The same sky in more detail. It has a sun table of its own, for the page's threads."""
        return World(self._seed, side=_AIM_SIDE, broken_cloud=True)

    def _aim_shot(self) -> Shot | str:
        jpeg = self._aim_world.frame(self._minute)
        return Shot(jpeg) if jpeg else "the simulated camera dropped this one."


def _write_site(folder: Path, world: World, broker: Broker) -> Path:
    """Write the world's site file and mask, and return the site file's path."""
    assert world.site.camera
    site = replace(
        world.site,
        camera=replace(world.site.camera, source="./simulated-camera"),
        mqtt=Mqtt(str(broker)),
        recording=RecordingSettings(quota_mb=_QUOTA_MB),
    )
    if world.mask is not None:
        site_folder.store(folder, site_folder.MASK, encode_png(world.mask))
    site_folder.store(folder, site_folder.SITE, site_text(site).encode())
    return folder / site_folder.SITE

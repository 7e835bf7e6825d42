"""All that can be wrong with a site's files, found before the daemon starts."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2

from sunahead.arrays import Array
from sunahead.cameras.address import capture_job
from sunahead.cameras.capture import require_driver
from sunahead.cameras.images import read_mask
from sunahead.cameras.job import Job
from sunahead.daemon.models import ModelKeeper
from sunahead.daemon.state import default_path
from sunahead.errors import InputError
from sunahead.outputs.address import Broker, reach_broker
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.runtimes.model import load_model
from sunahead.runtimes.store import ModelStore
from sunahead.runtimes.timing import load_fastest
from sunahead.site import Site
from sunahead.site_file import load_site


@dataclass(frozen=True)
class Setup:
    """`job` and `models` are None at a site with no camera."""

    site: Site
    config: Path
    state: Path
    broker: Broker
    job: Job | None
    mask: Array | None
    models: ModelKeeper | None

    @property
    def recording_folder(self) -> Path:
        """The one that `[recording]` names, or else one beside the state file."""
        if self.site.recording and self.site.recording.folder:
            return self.config.parent / self.site.recording.folder
        return self.state.with_name(f"{self.state.stem}.recording")


def set_up(
    config: Path,
    state: Path | None,
    bundle: Path | None,
    runtime: Runtime,
    precision: Precision | None,
) -> Setup:
    """Read the site file and all that it names, and load the model: by default, the faster."""
    cv2.setNumThreads(1)  # like the runtimes: the images are small, and idle threads spin
    site = load_site(config)
    state = state or default_path(site)
    pinned = open_bundle(bundle) if bundle else None
    mask = read_mask(site.camera, config) if site.camera else None
    try:
        broker = reach_broker(site.mqtt, config.parent)
        if job := capture_job(site.camera, config.parent) if site.camera else None:
            require_driver(job)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    load = partial(load_fastest, runtime=runtime)
    if precision:
        load = partial(load_model, runtime=runtime, precision=precision)
    models = ModelKeeper(ModelStore(state), load, pinned) if job else None
    return Setup(site, config, state, broker, job, mask, models)

"""Reading and checking everything that the daemon needs, so that mistakes show before it starts."""

from dataclasses import dataclass
from pathlib import Path

import cv2

from sunahead.config.site import Site
from sunahead.config.site_change import SiteChanges
from sunahead.daemon.form_device import FormDevice
from sunahead.daemon.models import ModelKeeper, daemon_loader
from sunahead.daemon.site_check import CheckedSite, check_startable
from sunahead.daemon.site_lock import lock_site
from sunahead.daemon.state_folder import default_path
from sunahead.runtimes.bundle import open_bundle
from sunahead.runtimes.manifest import Precision, Runtime
from sunahead.runtimes.store import ModelStore


@dataclass(frozen=True)
class Setup(CheckedSite):
    """A checked site, with the path of its state file and its models (None without a camera)."""

    state: Path
    models: ModelKeeper | None
    form: FormDevice | None = None  # The page has its settings form only with this.

    @property
    def changes(self) -> SiteChanges:
        """The one way in which the page changes the site file."""
        return self.form.changes if self.form else SiteChanges(self.config)


def recording_folder(site: Site, config: Path, state: Path) -> Path:
    """Return the folder that `[recording]` names, or else one beside the state file."""
    if site.recording and site.recording.folder:
        return config.parent / site.recording.folder
    return state.with_name(f"{state.stem}.recording")


def set_up(
    config: Path,
    state: Path | None,
    bundle: Path | None,
    runtime: Runtime | None,
    precision: Precision | None,
    *,
    lock: bool = False,
) -> Setup:
    """Read the site file and the files that it names, and load the model.

    Unless `runtime` and `precision` say otherwise, the model's fastest variant is used. A mistake
    in the site file raises `SiteFileError`, and is also written to a note beside the file. With
    `lock`, this process becomes the site's only daemon, before a model on trial counts the start.
    """
    # OpenCV gets one thread, because the images are small and idle threads burn CPU time.
    cv2.setNumThreads(1)
    checked = check_startable(config)
    state = state or default_path(checked.site)
    if lock:
        recordings = [recording_folder(checked.site, config, state)] * bool(checked.site.recording)
        lock_site(checked.site.location.id, checked.broker, [state, *recordings])
    pinned = open_bundle(bundle) if bundle else None
    load = daemon_loader(state.parent, runtime, precision)
    models = ModelKeeper(ModelStore(state), load, pinned) if checked.job else None
    return Setup(**vars(checked), state=state, models=models)

"""What the image's services do with the card's folder before the daemon starts.

`system` and `broker` run as root, and `model` as the daemon's user. None of them fails: the daemon
forecasts whenever its site file allows it. They delay every boot, so NumPy and the runtimes are
imported only for a card that has a model.
"""

import argparse
import hashlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sunahead.config.broker import load_broker, parse_broker
from sunahead.config.site_file import load_site
from sunahead.config.site_folder import MODEL, SITE, note_problem
from sunahead.core.errors import InputError
from sunahead.core.files import write_atomically
from sunahead.provision import device_file
from sunahead.provision.card_writer import PENDING_FOLDER, CardWriter
from sunahead.provision.system import System
from sunahead.web.access import is_loopback

log = logging.getLogger(__name__)


def set_up_system(folder: Path, system: System) -> None:
    """Apply the card's device file, and configure the local broker.

    The network and SSH are set up even if the site file is wrong, so that it can be corrected
    remotely.
    """
    _error_from(CardWriter(folder, system.root / PENDING_FOLDER).recover)
    path, problems = folder / device_file.NAME, []
    if path.exists():
        try:
            device = device_file.load_device(path)
            problems += [_error_from(partial(step, device)) for step in system.steps()]
        except InputError as error:
            problems.append(str(error))
    problems.append(_error_from(partial(set_up_broker, folder, system)))
    note_problem(path, "\n".join(filter(None, problems)) or None)


def set_up_broker(folder: Path, system: System) -> None:
    """Give this device's broker the site file's port and login, if the site uses it."""
    try:
        settings = load_site(folder / SITE).mqtt
        address = parse_broker(settings.url)
        is_local = is_loopback(address.host) and not address.secure
        broker = load_broker(settings, folder) if is_local else None
    except InputError:
        return  # The daemon reports a wrong site file.
    if broker:
        system.set_broker(broker.port, broker.login)
    else:
        system.reset_broker()


def offer_model(folder: Path) -> None:
    """Install the card's bundle once, and leave a note beside it if it is wrong."""
    model = folder / MODEL
    note_problem(model, _error_from(partial(_install_once, model)) if model.exists() else None)


def _install_once(model: Path) -> None:
    """Install a bundle that was not offered before, so that a rollback is not undone."""
    from sunahead.daemon.state_folder import default_path
    from sunahead.runtimes.bundle import open_bundle
    from sunahead.runtimes.manifest import MANIFEST
    from sunahead.runtimes.model import load_model
    from sunahead.runtimes.store import ModelStore

    bundle = open_bundle(model)
    try:
        store = ModelStore(default_path(load_site(model.with_name(SITE))))
    except InputError:
        return  # The daemon reports a wrong site file.
    marker_file = store.folder / "from-card"
    digest = hashlib.sha256((model / MANIFEST).read_bytes()).digest()
    if not marker_file.exists() or marker_file.read_bytes() != digest:
        store.install(bundle, load_model)
        write_atomically(marker_file, digest)


def _error_from(step: Callable[[], object]) -> str | None:
    """Run a step, and return its error message, which is also logged, or None if it succeeds."""
    try:
        step()
    except (InputError, OSError) as error:
        log.warning("%s", error)
        return str(error)
    return None


if __name__ == "__main__":
    _parser = argparse.ArgumentParser(description=__doc__)
    _parser.add_argument("step", choices=("system", "broker", "model"))
    _parser.add_argument("folder", type=Path)
    _parser.add_argument("--root", type=Path, default=Path("/"))
    _arguments = _parser.parse_args()
    _system = System(_arguments.root)
    _steps: dict[str, Callable[[Path], None]] = {
        "system": partial(set_up_system, system=_system),
        "broker": partial(set_up_broker, system=_system),
        "model": offer_model,
    }
    _error_from(partial(_steps[_arguments.step], _arguments.folder))

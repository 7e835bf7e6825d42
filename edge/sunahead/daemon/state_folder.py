"""Where a daemon keeps its state by default, and its files in memory."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from sunahead.config.site import Site

SERVICE_FOLDER = Path("/var/lib/sunahead")
_SHARED_MEMORY = "/dev/shm"


def default_path(site: Site) -> Path:
    """Return the default path of a site's state file."""
    name = f"{site.location.state_name or site.location.id}.json"
    return default_folder(name) / name


def default_folder(name: str | None = None) -> Path:
    """Return systemd's `StateDirectory`, or else the user's XDG state folder.

    If the environment sets neither, a user who may write to the service's folder (such as root)
    gets that one, so that commands act on the running service. The exception is a user whose own
    folder already holds a file called `name`.
    """
    if folder := os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(folder)
    if home := os.environ.get("XDG_STATE_HOME"):
        return Path(home, "sunahead")
    user_folder = Path("~/.local/state/sunahead").expanduser()
    user_has_file = name and os.path.exists(user_folder / name)  # noqa: PTH110
    return (
        SERVICE_FOLDER if os.access(SERVICE_FOLDER, os.W_OK) and not user_has_file else user_folder
    )


def service_runtime_folder() -> Path | None:
    """Return systemd's `RuntimeDirectory`, which a reboot empties, or None outside a service."""
    given = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return Path(given) if given else None


def runtime_folder() -> Path | None:
    """Return a private folder in memory that outlasts this process, or None if there is none.

    It is systemd's `RuntimeDirectory`, or else one in the user's XDG runtime folder or in /dev/shm.
    """
    if given := service_runtime_folder():
        return given
    if os.name != "posix":
        return None
    for parent in filter(None, (os.environ.get("XDG_RUNTIME_DIR"), _SHARED_MEMORY)):
        with suppress(OSError):
            (folder := Path(parent, f"sunahead-{os.getuid()}")).mkdir(0o700, exist_ok=True)
            if stat.S_ISDIR((found := folder.lstat()).st_mode) and found.st_uid == os.getuid():
                return folder
    return None

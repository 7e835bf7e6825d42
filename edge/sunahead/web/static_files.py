"""The page's own files, which are shipped in the package."""

from functools import partial
from pathlib import Path

from sunahead.web.routes import Reply, Routes

_FOLDER = Path(__file__).with_name("static")
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}


def static_routes(home: str = "index.html") -> Routes:
    """Return a route for each file, and one that serves the file `home` at the root."""
    files = (path for path in _FOLDER.rglob("*") if path.suffix in _CONTENT_TYPES)
    paths = {f"/{path.relative_to(_FOLDER).as_posix()}": path for path in files}
    paths["/"] = _FOLDER / home
    return {("GET", address): partial(_file, path) for address, path in paths.items()}


def _file(path: Path) -> Reply:
    return Reply(f"{_CONTENT_TYPES[path.suffix]}; charset=utf-8", path.read_bytes())

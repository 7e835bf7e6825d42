"""The `sunahead` command."""

import io
import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated

import typer

from sunahead.core.errors import InputError

_EXIT_USER_MISTAKE = 2
# Each is the name of a module of this package, and of its function or, for a group, its `app`.
_COMMANDS = (
    *("demo", "run", "setup", "provision", "calibrate", "doctor"),
    *("replay", "simulate", "bench", "model"),
)


def build_app(*, edge_only: bool = False, wanted: str | None = None) -> typer.Typer:
    """Build the command line from the edge commands and those that entry points add.

    `edge_only` leaves out the entry points. If `wanted` names an edge command, all others are left
    out too, which saves it their time and memory.
    """
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    is_one = wanted in _COMMANDS
    for name in (str(wanted),) if is_one else _COMMANDS:
        module = import_module(f"sunahead.cli.{name}")
        _add(app, name, getattr(module, name, None) or module.app)
    if not (edge_only or is_one):
        from importlib.metadata import entry_points

        for entry in entry_points(group="sunahead.commands"):
            _add(app, entry.name, entry.load())
    return app


def _add(app: typer.Typer, name: str, command: typer.Typer | Callable[..., object]) -> None:
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command(name)(command)


def main() -> None:
    """Run a command. A user's mistake exits 2 with one message and no traceback."""
    # The daemon's matrices are small: a pool of BLAS threads would only spin and hold memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A site's name may not fit the terminal's code page.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    for package in ("sunahead", "sunahead_training", "sunahead_export", "sunahead_workstation"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        build_app(wanted=sys.argv[1] if sys.argv[1:] else None)(prog_name="sunahead")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _fail(f"{where}{error.strerror or error}. Check the path, its permissions and free space.")


def _fail(message: str) -> None:
    """Print an error with its control characters escaped, and exit."""
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    print(f"sunahead: {printable}", file=sys.stderr)
    sys.exit(_EXIT_USER_MISTAKE)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sunahead {version('sunahead')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Sky-camera irradiance forecasts for PV control."""

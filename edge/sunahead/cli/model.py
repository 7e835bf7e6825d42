"""`sunahead model`: the bundles that a site's daemon uses."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunahead.cli.options import Config, DaemonPrecision, DaemonRuntime, State
from sunahead.core.errors import InputError

if TYPE_CHECKING:
    from sunahead.runtimes.store import InstalledModels, ModelStore

app = typer.Typer(
    help="Install a model for the daemon, or go back to the one before.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@app.command()
def install(
    bundle: Annotated[
        Path, typer.Argument(help="The folder that sunahead export wrote, or its zip.")
    ],
    config: Config,
    state: State = None,
    runtime: DaemonRuntime = None,
    precision: DaemonPrecision = None,
) -> None:
    """Check a bundle and put it in service. A running daemon takes it up after its next cycle."""
    from sunahead.daemon.models import daemon_loader

    store = _open_store(config, state)
    load = daemon_loader(
        store.folder.parent,
        runtime.value if runtime else None,
        precision.value if precision else None,
    )
    _print_index(store, store.install(bundle, load))


@app.command()
def rollback(config: Config, state: State = None) -> None:
    """Go back to the previous model, or from the first one installed to the default."""
    store = _open_store(config, state)
    if (current := store.index().current) is None:
        raise InputError(f"{store.folder}: the default model is in service, and none is before it.")
    _print_index(store, store.change(current, lambda index: index.rolled_back(None)))


@app.command()
def show(config: Config, state: State = None) -> None:
    """Say which model is in service."""
    store = _open_store(config, state)
    _print_index(store, store.index())


def _open_store(config: Path, state: Path | None) -> "ModelStore":
    from sunahead.config.site_file import load_site
    from sunahead.daemon.state_folder import default_path
    from sunahead.runtimes.store import ModelStore

    site = load_site(config)
    return ModelStore(state or default_path(site))


def _print_index(store: "ModelStore", index: "InstalledModels") -> None:
    print(f"In service: {index.current or 'the default model'}")
    if index.current:
        print(f"Previous: {index.previous or 'the default model'}")
    if index.rejected:
        print(f"Rolled back from {index.rejected}")
    print(f"Kept in: {store.folder}")

"""`sunahead setup`."""

from typing import Annotated, Any

import typer

from sunahead.cli.options import Config


def setup(
    config: Config,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The form's port. [default: [web] port, or 8080]"),
    ] = None,
) -> None:
    """Serve a form that writes a checked site file, and end once one is saved."""
    from sunahead.daemon.clock import stop_on_signals
    from sunahead.daemon.form_server import serve_form

    if not serve_form(config, port, check_connection, stop_on_signals()):
        raise typer.Exit(1)
    print(f"Saved {config}. Start the forecasts with: sunahead run --config {config}")


def check_connection(*arguments: Any) -> object:
    """Answer a test button of the form. The code for that is loaded only now."""
    from sunahead.cli import connections

    return connections.check_connection(*arguments)

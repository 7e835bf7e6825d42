"""`sunahead run`."""

from pathlib import Path
from typing import Annotated

import typer

from sunahead.cli.options import (
    Bundle,
    Precision,
    PrecisionName,
    Runtime,
    RuntimeName,
    chosen_model,
)
from sunahead.errors import InputError


def run(
    config: Annotated[Path, typer.Option(help="The site file.")],
    state: Annotated[
        Path | None,
        typer.Option(help="The file of what is learned. [default: in the state directory]"),
    ] = None,
    model: Bundle = None,
    runtime: Runtime = RuntimeName.onnx,
    precision: Precision = PrecisionName.int8,
) -> None:
    """Publish a forecast over MQTT each minute, until stopped."""
    from sunahead.cameras.images import read_mask
    from sunahead.cameras.live import open_device
    from sunahead.daemon.clock import stop_on_signals
    from sunahead.daemon.live import serve
    from sunahead.daemon.state import default_path
    from sunahead.site_file import load_site

    stop, site, camera = stop_on_signals(), load_site(config), None
    loaded = chosen_model(model, runtime, precision) if site.camera or model else None
    if site.camera and loaded:
        mask = read_mask(site.camera, config)
        try:
            camera = open_device(site.camera), loaded, mask
        except InputError as error:
            raise InputError(f"{config}: {error}") from None
    serve(site, camera, state or default_path(site), stop)

"""The `sunahead outlook` and `sunahead satellite` commands. They import libraries once run."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunahead.cli.options import Config, Json, Seed
from sunahead.core.errors import InputError, needs_extra
from sunahead.core.files import require_vacant, write_atomically
from sunahead_training.options import Label, LabelName, let_threads_sleep
from sunahead_workstation.satellite.networks.design import (
    MOST_LEADS,
    NETWORKS,
    NetworkDesign,
    RecipeName,
)

if TYPE_CHECKING:
    from sunahead_workstation.satellite.networks.trained import SatelliteModel

app = typer.Typer(
    help="Simulate satellite images, train networks on them, and score the forecasts.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

# The crop's default side. A larger one sees the clouds of longer leads, and takes longer.
CROP_KM = 600.0

_HOURLY = (60, 120, 180, 240, 300)

_Folders = Annotated[list[Path], typer.Argument(help="Folders of netCDF files.")]
_Site = Annotated[
    Path | None, typer.Option("--config", help="The site file, for folders with no site.toml.")
]
_CropKm = Annotated[
    int | None,
    typer.Option(min=30, max=4000, help="The crop's side. [default: the model's, or 600]"),
]
_Leads = Annotated[
    list[int] | None,
    typer.Option(min=10, max=360, help="Minutes ahead. May be repeated. [default: 60 to 300]"),
]


def outlook(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of netCDF files.")],
    config: Config,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Write here, not to standard output.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="Publish here as well.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Go on with each new frame.")] = False,
    animation: Annotated[
        Path | None, typer.Option(metavar="FILE.gif", help="Also draw the clouds.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="BUNDLE", help="From sunahead satellite train.")
    ] = None,
    crop_km: _CropKm = None,
) -> None:
    """Forecast a site's GHI and power up to 5 hours ahead, from satellite images."""
    from sunahead.config.broker import broker_from_option
    from sunahead.config.site_file import load_site
    from sunahead.daemon.clock import stop_on_signals
    from sunahead.outputs.mqtt import Connection

    with needs_extra("sunahead outlook", "satellite"):
        from sunahead_workstation.satellite import outlook as outlooks
        from sunahead_workstation.satellite.imagery.archive import Archive

    site = load_site(config)
    _check_outputs(out, animation, config=config)
    broker = None if mqtt is None else broker_from_option(mqtt, site.mqtt, config.parent)
    trained = _load(model) if model else None
    side = crop_km or (trained.design.crop_km if trained else CROP_KM)
    infrared = bool(trained and trained.design.kind.history)
    with ExitStack() as stack:
        archive = stack.enter_context(Archive(site, side, infrared=infrared, live=True))
        link = None
        if broker:
            link = stack.enter_context(
                Connection(broker, site.location.id, "outlook", status=False)
            )
        issuer = outlooks.OutlookIssuer(
            archive, trained, outlooks.OutlookOutputs(out, animation, link)
        )
        if watch:
            outlooks.watch(folder, issuer, stop_on_signals())
        else:
            archive.add_folder(folder)
            issuer.issue(wait=True)


@app.command()
def simulate(
    out: Annotated[Path, typer.Argument(help="A new folder.")],
    days: Annotated[int, typer.Option(min=1, max=365)] = 30,
    seed: Seed = 0,
) -> None:
    """Write simulated cloud fields in five bands, with a site file and a station's GHI."""
    from sunahead.core.console import progress

    with needs_extra("sunahead satellite", "satellite"):
        from sunahead_workstation.satellite.simulate import write_days

    require_vacant(out)
    with progress("Simulating", days) as advance:
        for done, _ in enumerate(write_days(out, seed, days), 1):
            advance(done, "")


@app.command()
def train(
    folders: _Folders,
    network: Annotated[str, typer.Option(metavar="NAME", help="Such as unet-diff or resnet.")],
    out: Annotated[Path, typer.Option(help="The bundle's folder. The same command resumes.")],
    config: _Site = None,
    lead: _Leads = None,
    steps: Annotated[int, typer.Option(min=1, help="For each lead's network.")] = 20000,
    filters: Annotated[
        int | None,
        typer.Option(min=2, max=128, help="The first layer's width. [default: its paper's]"),
    ] = None,
    recipe: Annotated[
        RecipeName, typer.Option(help="cpu learns more in a short run.")
    ] = RecipeName.paper,
    resnet_weights: Annotated[
        Path | None, typer.Option(metavar="FILE.safetensors", help="For the ResNets to begin with.")
    ] = None,
    crop_km: _CropKm = None,
    pixel_km: Annotated[
        int | None,
        typer.Option(min=1, max=50, help="Average a cloud network's pixels to about this size."),
    ] = None,
    seed: Seed = 0,
    label: Label = LabelName.recorded,
) -> None:
    """Train a cloud or station network, and score it on days that it has not seen."""
    import msgspec

    if not (kind := NETWORKS.get(name := network.strip().lower().replace("_", "-"))):
        raise InputError(f"--network {network}: unknown. Choose from {', '.join(NETWORKS)}.")
    if resnet_weights and not kind.resnets:
        raise InputError(f"--resnet-weights: {name} has no ResNet. Leave it out.")
    if pixel_km and not kind.frames:
        raise InputError(f"--pixel-km: the pixels of {name} are fixed. Leave it out.")
    if filters and (resnet_weights or not kind.most_filters):
        raise InputError(
            f"--filters: the width of {resnet_weights or name} is fixed. Leave it out."
        )
    if filters and filters > kind.most_filters:
        raise InputError(f"--filters {filters}: {name} may have at most {kind.most_filters}.")
    let_threads_sleep()
    with needs_extra("sunahead satellite train", "satellite,train"):
        from sunahead_workstation.satellite.imagery.sources import open_sources
        from sunahead_workstation.satellite.networks.resnet import standard_weights
        from sunahead_workstation.satellite.training.fitting import TrainingOptions
        from sunahead_workstation.satellite.training.train import (
            network_pixel_km,
            train_bundle,
            usual_step,
        )

    depth, weights = standard_weights(resnet_weights) if resnet_weights else (50, None)
    side = crop_km or CROP_KM
    with open_sources(folders, config, side, infrared=bool(kind.history)) as sources:
        design = {
            "network": name,
            "leads": _leads(lead),
            "filters": filters or kind.filters,
            "depth": depth,
            "step_minutes": usual_step(sources),
            "pixel_km": network_pixel_km(sources, pixel_km),
            "crop_km": side,
        }
        options = TrainingOptions(steps, seed, weights, recipe)
        print(
            train_bundle(sources, msgspec.convert(design, NetworkDesign), options, out, label.value)
        )


@app.command()
def evaluate(
    folders: _Folders,
    config: _Site = None,
    model: Annotated[
        list[Path] | None, typer.Option(metavar="BUNDLE", help="A network. May be repeated.")
    ] = None,
    lead: _Leads = None,
    as_json: Json = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with error maps.")
    ] = None,
    crop_km: _CropKm = None,
    label: Label = LabelName.recorded,
) -> None:
    """Score persistence, both kinds of cloud motion, the cloud index and any networks."""
    import msgspec

    with needs_extra("sunahead satellite", "satellite"):
        from sunahead_workstation.satellite.imagery.sources import open_sources
        from sunahead_workstation.satellite.scoring import scores, tables

    _check_outputs(report, config=config)
    models = [_load(path) for path in model or ()]
    leads = _leads(lead or (list(models[0].design.leads) if models else None))
    for one in models:
        if not set(leads) <= set(one.design.leads):
            own = ", ".join(map(str, one.design.leads))
            raise InputError(f"{one.name} forecasts only {own} minutes ahead. Choose with --lead.")
    side = crop_km or (models[0].design.crop_km if models else CROP_KM)
    infrared = any(one.design.kind.history for one in models)
    with open_sources(folders, config, side, infrared=infrared) as sources:
        result = scores.evaluate(sources, models, leads, label.value)
    if not (result.scores.clouds or result.scores.station):
        raise InputError(
            "nothing can be scored: no frame has its earlier frames and another at a lead. "
            "Add files, or choose another --lead."
        )
    print(msgspec.json.encode(result.scores).decode() if as_json else tables.markdown(result))
    if report:
        write_atomically(report, tables.page(result).encode())


def _load(folder: Path) -> "SatelliteModel":
    """Load a satellite bundle, and name the extra to install if torch is missing."""
    let_threads_sleep()
    with needs_extra("--model", "satellite,train"):
        from sunahead_workstation.satellite.networks.trained import load_satellite_model
    return load_satellite_model(folder)


def _leads(given: list[int] | None) -> tuple[int, ...]:
    """Return the leads in minutes, sorted and without repeats. The default is hourly."""
    if len(leads := tuple(sorted(set(given or _HOURLY)))) > MOST_LEADS:
        raise InputError(f"--lead is given {len(leads)} times, and the limit is {MOST_LEADS}.")
    return leads


def _check_outputs(*paths: Path | None, config: Path | None) -> None:
    """Refuse an output path that cannot be written or could overwrite an input."""
    from sunahead_workstation.satellite.formats.opening import SUFFIXES

    taken = [config.resolve()] if config else []
    for path in filter(None, paths):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: give a file's name in a folder that exists.")
        if path.resolve() in taken or path.suffix.lower() in (*SUFFIXES, ".toml", ".csv"):
            raise InputError(f"{path}: this could overwrite another file. Choose another name.")
        taken.append(path.resolve())

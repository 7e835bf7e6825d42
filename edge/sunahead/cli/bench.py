"""`sunahead bench`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunahead.cli.options import Bundle, Json, PrecisionName, RuntimeName, State

if TYPE_CHECKING:
    from sunahead.bench.report import BenchReport

log = logging.getLogger(__name__)


def bench(
    model: Bundle = None,
    as_json: Json = False,
    runtime: Annotated[
        RuntimeName | None, typer.Option(case_sensitive=False, help="Time only this runtime.")
    ] = None,
    precision: Annotated[
        PrecisionName | None, typer.Option(case_sensitive=False, help="Time only this precision.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, max=64, help="Time only this many threads.")
    ] = None,
    cycles: Annotated[int, typer.Option(min=1, max=2000, help="Cycles to time.")] = 200,
    frame_side: Annotated[
        int, typer.Option(min=192, max=4096, help="The frames' side, in pixels.")
    ] = 768,  # This is about what the picamera2 source delivers.
    config: Annotated[
        Path | None, typer.Option(help="A site file, to time the model in service there.")
    ] = None,
    state: State = None,
    minutes: Annotated[
        int | None,
        typer.Option(min=1, max=1440, help="First watch the daemon of --config for so long."),
    ] = None,
    save: Annotated[
        bool, typer.Option(help="Save the winner for run, if every variant was timed.")
    ] = True,
) -> None:
    """Find the fastest way to run the model here, and time each stage of the cycle with it."""
    import cv2
    import msgspec

    from sunahead.bench.live import watch_daemon
    from sunahead.bench.measure import measure
    from sunahead.bench.report import format_report
    from sunahead.bench.variants import thread_counts
    from sunahead.config.site_file import load_site
    from sunahead.core.errors import InputError
    from sunahead.core.heap import share_one_heap
    from sunahead.daemon.state_folder import default_folder, default_path
    from sunahead.runtimes.bundle import open_bundle
    from sunahead.runtimes.manifest import PRECISIONS, RUNTIMES
    from sunahead.runtimes.store import ModelStore

    share_one_heap()
    cv2.setNumThreads(1)
    if minutes and not config:
        raise InputError("--minutes needs --config, which names the site whose daemon to watch.")
    live = watch_daemon(config, minutes) if config and minutes else None
    if config and not state:
        state = default_path(load_site(config))
    store = ModelStore(state) if state and not model else None
    report = measure(
        store.bundle(store.index().current) if store else open_bundle(model),
        [runtime.value] if runtime else RUNTIMES,
        [precision.value] if precision else PRECISIONS,
        [threads] if threads else thread_counts(),
        cycles,
        frame_side,
    )
    report = msgspec.structs.replace(report, live=live)
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(report)).decode())
    else:
        print(format_report(report))
    if save and not (runtime or precision or threads):
        _save_winner(report, state.parent if state else default_folder())


def _save_winner(report: "BenchReport", folder: Path) -> None:
    from sunahead.runtimes.fastest import FORMAT, Winner, save_winner

    winner = Winner(
        FORMAT, report.device.cpu, report.model, report.runtime, report.precision, report.threads
    )
    try:
        log.info(
            "Saved in %s. The daemon uses it from its next start.", save_winner(folder, winner)
        )
    except OSError as error:
        log.warning("The winner cannot be saved in %s: %s.", folder, error.strerror)

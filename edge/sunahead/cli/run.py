"""`sunahead run`."""

from typing import Annotated

import typer

from sunahead.cli.options import (
    Bundle,
    Config,
    PrecisionName,
    RuntimeName,
    State,
)


def run(
    config: Config,
    state: State = None,
    model: Bundle = None,
    runtime: Annotated[
        RuntimeName | None,
        typer.Option(case_sensitive=False, help="What runs it. [default: bench's, or tflite]"),
    ] = None,
    precision: Annotated[
        PrecisionName | None,
        typer.Option(case_sensitive=False, help="Which graphs. [default: bench's, or int8]"),
    ] = None,
) -> None:
    """Publish a forecast each minute, until stopped."""
    from sunahead.core.heap import share_one_heap, starting_up
    from sunahead.daemon.clock import stop_on_signals

    share_one_heap()
    stop = stop_on_signals()  # This comes first, so that a stop during the slow imports is clean.

    with starting_up():
        from sunahead.daemon import system_clock
        from sunahead.daemon.live import serve
        from sunahead.daemon.setup import set_up

        setup = set_up(
            config,
            state,
            model,
            runtime.value if runtime else None,
            precision.value if precision else None,
            lock=True,
        )
    serve(setup, system_clock.SystemClock(setup.site.clock.trust, stop))

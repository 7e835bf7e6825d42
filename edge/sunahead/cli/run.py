"""`sunahead run`."""

from sunahead.cli.options import (
    Bundle,
    Config,
    Precision,
    PrecisionName,
    Runtime,
    RuntimeName,
    State,
)


def run(
    config: Config,
    state: State = None,
    model: Bundle = None,
    runtime: Runtime = RuntimeName.onnx,
    precision: Precision = PrecisionName.int8,
) -> None:
    """Publish a forecast each minute, until stopped."""
    from sunahead.daemon.clock import stop_on_signals

    stop = stop_on_signals()  # before the slow imports

    from sunahead.daemon import system_clock
    from sunahead.daemon.live import serve
    from sunahead.daemon.setup import set_up

    setup = set_up(config, state, model, runtime.value, precision.value)
    serve(setup, system_clock.SystemClock(setup.site.clock.trust, stop))

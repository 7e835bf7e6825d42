"""`sunahead run`."""

import logging
from typing import Annotated

import typer

from sunahead.cli.options import Bundle, Config, DaemonPrecision, DaemonRuntime, State
from sunahead.cli.setup import check_connection

log = logging.getLogger(__name__)


def run(
    config: Config,
    state: State = None,
    model: Bundle = None,
    runtime: DaemonRuntime = None,
    precision: DaemonPrecision = None,
    or_setup: Annotated[
        bool, typer.Option("--or-setup", help="Serve the set-up form until the site file works.")
    ] = False,
) -> None:
    """Publish a forecast each minute, until stopped."""
    from sunahead.core.deferred_import import deferring
    from sunahead.core.heap import share_one_heap, starting_up
    from sunahead.daemon.clock import stop_on_signals

    share_one_heap()
    stop = stop_on_signals()  # This comes first, so that a stop during the slow imports is clean.

    # paho imports this for proxies alone, and it brings the packages for HTTP and e-mail along.
    with starting_up(), deferring("urllib.request"):
        from dataclasses import replace

        from sunahead.config.site_change import SiteChanges
        from sunahead.daemon import system_clock
        from sunahead.daemon.form_device import FormDevice
        from sunahead.daemon.live import serve
        from sunahead.daemon.setup import set_up
        from sunahead.daemon.site_check import SiteFileError
        from sunahead.daemon.trial import Trial, restart

    changes = SiteChanges(config)
    try:
        with Trial(changes) as trial:
            form = FormDevice(changes, "run", check_connection)
            with starting_up():
                setup = set_up(
                    config,
                    state,
                    model,
                    runtime.value if runtime else None,
                    precision.value if precision else None,
                    lock=True,
                )
            clock = system_clock.SystemClock(setup.site.clock.trust, stop)
            serve(replace(setup, form=form), clock, trial.after_cycle)
            is_changed = trial.is_superseded
    except SiteFileError as error:
        if not or_setup:
            raise
        from sunahead.daemon.form_server import serve_form

        log.warning("%s", error)
        is_changed = serve_form(config, None, check_connection, stop, as_service=True)
    if is_changed and not stop.is_set():
        restart()

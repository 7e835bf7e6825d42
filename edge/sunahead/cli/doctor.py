"""`sunahead doctor`."""

import logging
from typing import Annotated

import typer

from sunahead.cli.options import Config, DaemonRuntime, Json, State, positive


def doctor(
    config: Config,
    state: State = None,
    runtime: DaemonRuntime = None,
    wait: Annotated[
        float, typer.Option(callback=positive, help="Seconds to wait for an MQTT sensor.")
    ] = 10,
    as_json: Json = False,
) -> None:
    """Check each part of a site. Exits 1 if one fails, and 2 if the site file is wrong."""
    import msgspec

    from sunahead.doctor.report import SITE_FILE, run_checks

    logging.getLogger("sunahead").setLevel(logging.ERROR)
    findings = []
    for finding in run_checks(config, state, runtime.value if runtime else None, wait):
        findings.append(finding)
        if not as_json:
            print(finding.line(), flush=True)
    if as_json:
        print(msgspec.json.encode(findings).decode())
    failed = [finding.check for finding in findings if finding.result == "fail"]
    raise typer.Exit(2 if SITE_FILE in failed else int(bool(failed)))

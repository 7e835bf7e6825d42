"""The routes of the settings form. The code behind them is loaded when the form is first opened."""

from collections.abc import Callable
from functools import cache

from sunahead.config.site_change import SiteChanges
from sunahead.core.files import KIB
from sunahead.web.device import Device
from sunahead.web.routes import Reply, Request, Route, Routes

MAX_FORM_BYTES = 128 * KIB


def settings_routes(changes: SiteChanges, device: Device) -> Routes:
    """Return the form's routes."""

    @cache
    def handlers() -> dict[str, Callable[[Request], Reply]]:
        from sunahead.web.form import Form

        form = Form(changes, device)
        return {
            "values": form.values,
            "position": form.position,
            "test": form.test,
            "save": form.save,
        }

    def route(name: str) -> Route:
        return Route(lambda request: handlers()[name](request), MAX_FORM_BYTES)

    def state() -> Reply:
        change = changes.latest()
        return Reply.json(
            {
                "mode": device.mode,
                "stage": change and change.stage,
                "problem": device.problem or (change and change.problem),
                "in_use": changes.content() == changes.working,
            }
        )

    return {
        ("GET", "/settings/state"): state,
        ("GET", "/settings/values"): route("values"),
        **{("POST", f"/settings/{name}"): route(name) for name in ("position", "test", "save")},
    }

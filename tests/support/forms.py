"""Using the settings form without a browser."""

import copy
import json
import urllib.error
import urllib.request

from sunahead.config.site_change import SiteChanges
from sunahead.daemon.form_device import FormDevice
from sunahead.web.routes import Request

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Phone:
    """A loaded form. `ask(name, content)` calls a route, and returns the JSON of its reply."""

    def __init__(self, ask):
        self.ask, self.loaded = ask, ask("values")
        self.edits = [
            {"table": table, "index": index, "before": texts, "after": copy.copy(texts)}
            for table, rows in self.loaded["tables"].items()
            for index, texts in enumerate(rows)
        ]

    def edit(self, table, index=0):
        return [edit for edit in self.edits if edit["table"] == table][index]

    def fill(self, table, index=0, **texts):
        self.edit(table, index)["after"].update(texts)
        return self

    def add(self, table, **texts):
        self.edits.append({"table": table, "before": None, "after": texts})
        return self

    def remove(self, table, index=0):
        self.edit(table, index)["after"] = None
        return self

    def test(self, table, index=0):
        tested = self.edits.index(self.edit(table, index))
        return self.ask("test", {"edits": self.edits, "tested": tested})

    def save(self):
        reply = self.ask("save", {"edits": self.edits})
        for number, before in reply.get("rebased", {}).items():
            self.edits[int(number)]["before"] = before
        return reply

    def saves(self):
        reply = self.save()
        assert "problems" not in reply, reply
        return reply["notes"]

    def refusals(self):
        """Saves, and returns the problems by (table, key)."""
        return {
            (None if p["edit"] is None else self.edits[p["edit"]]["table"], p["key"]): p["text"]
            for p in self.save()["problems"]
        }


def in_process(config, mode="run", check_connection=None, held=None):
    """Returns the `ask` of a form for a site file. In a daemon, the present file works."""
    changes = SiteChanges(config, config.read_bytes() if mode == "run" else None)
    device = FormDevice(changes, mode, check_connection)
    device.held, routes = held, device.routes()

    def ask(name, content=None):
        route = routes["POST" if content else "GET", f"/settings/{name}"]
        request = Request({}, None, lambda: iter([json.dumps(content).encode()]))
        return json.loads((route() if callable(route) else route.handler(request)).body)

    return ask


def over_http(port, headers=()):
    """Returns the `ask` of the form on a port. It gives an empty reply while nothing listens."""

    def ask(name, content=None):
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/settings/{name}",
            content and json.dumps(content).encode(),
            {"X-Sunahead": "1", **dict(headers)},
        )
        try:
            with _DIRECT.open(request, timeout=120) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            with error:
                return json.load(error) if error.code == 422 else {"status": error.code}
        except OSError:
            return {}

    return ask

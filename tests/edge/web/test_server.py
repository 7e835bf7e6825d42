import base64
import http.client
import socket
import ssl
import threading
from contextlib import ExitStack, closing

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.rig.broker import free_port, listening
from sunahead.config.control import ControlSettings
from sunahead.config.site import Web
from sunahead.core.errors import InputError
from sunahead.web import access, connection
from sunahead.web.access import MAX_FAILURES, AccessControl
from sunahead.web.certificate import page_certificate
from sunahead.web.routes import Refusal, Reply, Route
from sunahead.web.server import MAX_CLIENTS, WebServer
from tests.support.certificates import issue
from tests.support.commands import refusal
from tests.support.sites import MORNING, SITE_TEXT, WITH_PLANT

ROUTES = {(method, "/"): lambda: Reply("text/plain", b"hello") for method in ("GET", "POST")}
ACTION = {"X-Sunahead": "1"}
POST_HEAD = b"POST / HTTP/1.1\r\nHost: localhost\r\nX-Sunahead: 1\r\nContent-Length: 9\r\n\r\n"


def ask(port, path="/", method="GET", password=None, body=None, **headers):
    if password is not None:
        headers["Authorization"] = "Basic " + base64.b64encode(f"x:{password}".encode()).decode()
    client = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    client.request(method, path, body, headers)
    with closing(client), client.getresponse() as reply:
        return reply.status, reply.read().decode()


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def started(password=None, routes=ROUTES, certificate=None):
            web = Web(port=free_port())
            stack.enter_context(WebServer(web, password, routes, certificate))
            return web.port

        yield started


def samples(running):
    families = text_string_to_metric_families(ask(running.site.web.port, "/metrics")[1])
    return [sample for family in families for sample in family.samples]


def value(found, name, **labels):
    named = (s for s in found if s.name == f"sunahead_{name}")
    return next((s.value for s in named if labels.items() <= s.labels.items()), None)


def test_metrics_follow_the_forecast_and_drop_it_when_there_is_none(park):
    place = replace(WITH_PLANT.location, id='park "a" \\ Ω')
    running = park(replace(WITH_PLANT, location=place, control=ControlSettings(0.1)), MORNING)
    assert value(samples(running), "forecast_valid") == 0
    forecast = running.minute(500)
    running.daemon.run_until(running.daemon.tick.now + 1)
    found = samples(running)
    assert {sample.labels["site"] for sample in found} == {place.id}
    assert value(found, "now_ghi_watts_per_m2") == 500
    p90 = value(found, "forecast_power_watts", lead_minutes="5", kind="p90")
    assert p90 == pytest.approx(1000 * forecast["power_kw_p90"][4])
    assert value(found, "floor_ghi_watts_per_m2", lead_minutes="15") == forecast["ghi_floor"][14]
    for name in ("setpoint", "reserve"):
        watts = 1000 * forecast["control"][f"{name}_kw"]
        assert value(found, f"{name}_watts") == pytest.approx(watts)
    running.daemon.tick.untrusted_reason = "unset"
    running.minute(500)
    found = samples(running)
    assert (value(found, "forecast_valid"), value(found, "forecast_power_watts")) == (0, None)
    assert value(found, "setpoint_watts") is None
    assert value(found, "part_failing", part="clock") == 1


def test_a_password_is_needed_and_cannot_be_guessed_quickly(serve):
    port = serve("open sesame")
    assert [ask(port)[0], ask(port, Authorization="Basic é")[0]] == [401, 401]
    assert ask(port, password="open sesame") == (200, "hello")
    assert {ask(port, password=n)[0] for n in range(MAX_FAILURES - 1)} == {401}
    assert ask(port, password="open sesame")[0] == 429


def test_another_sites_page_can_neither_read_nor_act(serve):
    port = serve()
    assert ask(port, Host="rebound.example")[0] == ask(port, method="POST")[0] == 403
    assert ask(port, method="POST", **{"X-Sunahead": "1"})[0] == 200
    assert ask(port, "/../site.toml")[0] == 404


def test_huge_requests_and_idle_clients_do_not_block_it(serve):
    port = serve()
    with ExitStack() as stack:
        idle = [socket.create_connection(("127.0.0.1", port)) for _ in range(MAX_CLIENTS + 4)]
        for client in idle:
            stack.enter_context(client)
        idle[-1].sendall(b"GET /" + b"a" * 8188)
        assert b" 431 " in idle[-1].recv(99)
        assert ask(port) == (200, "hello")
        assert idle[0].recv(1) == b""


def test_a_port_that_is_taken_stops_nothing_and_is_tried_again():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        server = WebServer(Web(port=port), None, ROUTES).__enter__()
        assert server.trouble
    with server:
        assert ask(port) == (200, "hello")
    assert not listening(port)


def test_any_other_address_than_loopback_needs_a_password(tmp_path):
    (tmp_path / "site.toml").write_text(f'{SITE_TEXT}[web]\nhost = "0.0.0.0"\n')
    assert "needs a password" in refusal("run", "--config", tmp_path / "site.toml")


def verdict(password, request, client="127.0.0.1", **headers):
    """The status that the guards give a request which has the right password."""
    headers = {name.replace("_", "-"): text for name, text in headers.items()}
    login = "Basic " + base64.b64encode(f":{password}".encode()).decode()
    headers = {"host": "localhost:8080", "x-sunahead": "1", "authorization": login, **headers}
    try:
        AccessControl(Web(names="PV.example"), password).check(client, *request.split(), headers)
    except Refusal as refused:
        return refused.status
    return 200


@pytest.mark.parametrize(
    ("request_line", "headers", "without_password", "with_password"),
    [
        ("POST /", {"origin": "http://localhost:8080"}, 200, 200),
        ("POST /", {"origin": "http://localhost:3000"}, 403, 403),
        ("POST /", {"origin": "http://other.example"}, 403, 403),
        ("GET /metrics", {"origin": "http://other.example"}, 403, 403),
        ("POST /", {"origin": "null"}, 403, 403),
        ("GET /", {"sec_fetch_site": "cross-site", "sec_fetch_mode": "no-cors"}, 403, 403),
        ("GET /", {"sec_fetch_site": "cross-site", "sec_fetch_mode": "navigate"}, 200, 200),
        ("GET /", {"host": "other.example"}, 403, 403),
        ("GET /", {"host": "park.other.example"}, 403, 403),
        ("GET /", {"host": "["}, 403, 403),
        ("POST /", {"host": "Park.local.:8080"}, 403, 200),
        ("POST /", {"host": "park.plant.example"}, 403, 200),
        ("POST /", {"host": "192.0.2.7:8080", "origin": "http://192.0.2.7:8080"}, 403, 200),
        ("POST /", {"host": "[2001:db8::7]:8080"}, 403, 200),
        ("POST /", {"client": "192.0.2.9"}, 403, 200),
        # A scraper, and reverse proxies that keep the browser's Host header or rewrite it.
        ("GET /metrics", {"host": "other.example"}, 403, 200),
        ("GET /", {"host": "other.example", "x_forwarded_for": "192.0.2.9"}, 403, 200),
        ("POST /", {"host": "other.example", "x_forwarded_for": "192.0.2.9"}, 403, 403),
        ("POST /", {"host": "pv.example", "origin": "https://pv.example:8443"}, 200, 200),
        ("POST /", {"host": "pv.example:8080", "origin": "http://pv.example:3000"}, 403, 403),
        ("POST /", {"origin": "http://pv.example"}, 200, 200),
        ("POST /", {"origin": "https://other.example", "sec_fetch_site": "same-origin"}, 200, 200),
    ],
)
def test_hosts_and_origins(
    request_line, headers, without_password, with_password, monkeypatch, tmp_path
):
    monkeypatch.setattr(socket, "gethostname", lambda: "park")
    monkeypatch.setattr(access, "_RESOLV_CONF", tmp_path / "resolv.conf")
    (tmp_path / "resolv.conf").write_text("# From DHCP\n\nsearch plant.example\n")
    assert verdict(None, request_line, **headers) == without_password
    assert verdict("open sesame", request_line, **headers) == with_password


def test_a_body_is_limited_in_size_whether_or_not_it_is_declared(serve):
    echo = Route(lambda request: Reply.json([request.query, request.json(list[int])]), max_body=9)
    port = serve(routes={("POST", "/"): echo})
    assert ask(port, "/?a=%CE%A9", "POST", body="[1,2,3,4]", **ACTION) == (
        200,
        '[{"a":"Ω"},[1,2,3,4]]',
    )
    assert ask(port, "/", "POST", body=iter([b"[1,2", b"]"]), **ACTION)[0] == 200
    assert ask(port, "/", "POST", body=b"[\xff]", **ACTION)[0] == 400
    for body in ("[1,2,3,45]", iter([b"[1,2,3", b",45]"]), bytes(2_000_000)):
        assert ask(port, "/", "POST", body=body, **ACTION)[0] == 413


def test_slow_headers_and_slow_or_short_bodies_are_dropped(serve, monkeypatch):
    port = serve(routes={("POST", "/"): Route(lambda r: Reply("a/b", r.read()), 9, seconds=0.5)})
    with socket.create_connection(("127.0.0.1", port), 30) as client:
        client.sendall(POST_HEAD + b"half")
        assert b" 408 " in client.recv(99)
    with socket.create_connection(("127.0.0.1", port), 30) as client:
        client.sendall(POST_HEAD + b"half")
        client.shutdown(socket.SHUT_WR)
        assert b" 400 " in client.recv(99)
    monkeypatch.setattr(connection, "HEAD_SECONDS", 0.1)
    with socket.create_connection(("127.0.0.1", port), 30) as client:
        client.sendall(POST_HEAD[:20])
        assert client.recv(99) == b""


def test_a_download_outlasts_other_clients_and_is_closed_when_its_own_goes(serve):
    closed = threading.Event()

    def endless():
        try:
            while True:
                yield bytes(100_000)
        finally:
            closed.set()

    download = {("GET", "/day"): lambda: Reply("a/b", endless(), filename='Ω "1"\r\n.zip')}
    port = serve(routes=ROUTES | download)
    with ExitStack() as stack:
        client = stack.enter_context(closing(http.client.HTTPConnection("127.0.0.1", port)))
        client.request("GET", "/day")
        reply = stack.enter_context(client.getresponse())
        assert reply.headers["Content-Disposition"].endswith("''%CE%A9%20%221%22%0D%0A.zip")
        for _ in range(MAX_CLIENTS + 1):
            stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        assert ask(port) == (200, "hello")
        assert len(reply.read(20_000_000)) == 20_000_000
    assert closed.wait(30)


def test_a_download_that_fails_does_not_look_complete(serve):
    pieces = (bytes(1 // n) for n in (1, 0))
    with pytest.raises(http.client.IncompleteRead):
        ask(serve(routes={("GET", "/"): lambda: Reply("a/b", pieces)}))


def test_a_route_that_raises_is_reported_as_trouble():
    with WebServer(web := Web(port=free_port()), None, {("GET", "/"): lambda: 1 / 0}) as server:
        assert (server.trouble, ask(web.port)[0]) == (None, 500)
        assert server.trouble == "/ failed with ZeroDivisionError"


def test_https_uses_the_certificate_and_then_its_renewal(serve, tmp_path):
    web = Web(cert_file="page.crt", key_file="page.key")
    with pytest.raises(InputError, match="cert_file or key_file cannot be used"):
        page_certificate(web, tmp_path)
    port = None
    for authority in ("old", "new"):
        issue(tmp_path, authority)
        issue(tmp_path, "page", authority)
        port = port or serve(certificate=page_certificate(web, tmp_path))
        trust = ssl.create_default_context(cafile=tmp_path / f"{authority}.crt")
        with closing(http.client.HTTPSConnection("127.0.0.1", port, context=trust)) as client:
            for method, body in (("HEAD", b""), ("GET", b"hello")):
                client.request(method, "/")
                assert client.getresponse().read() == body
    assert ask(port) == (400, "Write https:// before this page's address.\n")

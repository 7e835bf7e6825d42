"""HTTP cameras: logins and TLS against lighttpd, and odd answers from a server of our own."""

import re
import shutil
import socketserver
import subprocess
import threading
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.rig.broker import eventually, free_port, listening
from benchmarks.rig.camera import SnapshotCamera
from sunahead.cameras.http_login import HttpLogin
from sunahead.cameras.job import CameraError
from sunahead.config.site import Camera
from tests.support.cameras import has_loaded, live, plain_image, shoot, shows
from tests.support.certificates import issue

RED, PASSWORD = (200, 30, 10), "pä55 w@rd"
IMAGE = plain_image(RED)


@pytest.fixture(scope="module")
def lighttpd(tmp_path_factory):
    if not shutil.which("lighttpd"):
        pytest.skip("needs lighttpd and its openssl module")
    folder, plain, secure = tmp_path_factory.mktemp("lighttpd"), free_port(), free_port()
    for name in ("open", "basic", "md5", "sha"):
        (folder / f"{name}.jpg").write_bytes(IMAGE)
    (folder / "users").write_text(f"cam:{PASSWORD}\n", encoding="utf-8")
    (folder / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-16")
    issue(folder, "ca")
    issue(folder, "server", "ca")
    rule = '"realm" => "sky", "require" => "valid-user", "method" =>'
    (folder / "conf").write_text(f"""
        server.modules = ("mod_auth", "mod_authn_file", "mod_openssl")
        server.document-root = "{folder}"
        server.bind = "127.0.0.1"
        server.port = {plain}
        auth.backend = "plain"
        auth.backend.plain.userfile = "{folder}/users"
        auth.require = (
            "/basic" => ({rule} "basic"),
            "/md5" => ({rule} "digest"),
            "/sha" => ({rule} "digest", "algorithm" => "SHA-256"),
        )
        $SERVER["socket"] == "127.0.0.1:{secure}" {{
            ssl.engine = "enable"
            ssl.pemfile = "{folder}/server.crt"
            ssl.privkey = "{folder}/server.key"
        }}
    """)
    with subprocess.Popen(["lighttpd", "-D", "-f", folder / "conf"]) as server:
        eventually(lambda: listening(plain), 10)
        yield folder, f"http://127.0.0.1:{plain}", f"https://127.0.0.1:{secure}"
        server.kill()


@contextmanager
def answering(head, body=b"", *, endless=False):
    class CannedReplyHandler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                self.request.recv(4096)
                self.request.sendall(b"HTTP/1.0 " + head + b"\r\n\r\n" + body)
                while endless:
                    self.request.sendall(body)

    with socketserver.TCPServer(("127.0.0.1", 0), CannedReplyHandler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        yield live(Camera(f"http://127.0.0.1:{server.server_address[1]}/"))


@pytest.mark.parametrize("name", ["open", "basic", "md5", "sha"])
def test_each_login_gives_the_frames(lighttpd, name):
    folder, url, _ = lighttpd
    camera = Camera(f"{url}/{name}.jpg?size=full", username="cam", password_file="password")
    camera = live(camera, folder)
    assert all(shows(shoot(camera), RED) for _ in range(3))


@pytest.mark.parametrize("name", ["basic", "md5"])
def test_a_wrong_password_is_named_and_not_shown(lighttpd, name, caplog):
    caplog.set_level("INFO", "sunahead")
    camera = live(Camera(lighttpd[1].replace("//", "//cam:hunter2@") + f"/{name}.jpg?key=hunter3"))
    assert shoot(camera) == "frame_missing"
    assert "Check the username and password" in caplog.text
    assert "hunter" not in caplog.text + camera.trouble


def test_https_needs_a_certificate_that_is_trusted(lighttpd):
    folder, _, url = lighttpd
    assert shows(shoot(live(Camera(f"{url}/open.jpg", ca_file="ca.crt"), folder)), RED)
    assert shoot(camera := live(Camera(f"{url}/open.jpg"))) == "frame_missing"
    assert "Set ca_file" in camera.trouble


@pytest.mark.parametrize("length", [b"", b"Content-Length: %d\r\n" % len(IMAGE)])
def test_an_mjpeg_stream_gives_its_first_frame(length):
    head = b"200 OK\r\nContent-Type: multipart/x-mixed-replace; boundary=x"
    part = b"--x\r\nContent-Type: image/jpeg\r\n" + length + b"\r\n" + IMAGE + b"\r\n"
    with answering(head, part, endless=True) as camera:
        assert shows(shoot(camera), RED)


@pytest.mark.parametrize(
    ("head", "body", "endless", "flag", "words"),
    [
        (b"200 OK", IMAGE[:-200], False, "frame_unreadable", "cut short"),
        (b"200 OK", b"<html>Log in</html>", False, "frame_unreadable", "not a JPEG"),
        (b"200 OK", bytes(1 << 20), True, "frame_missing", "33,554,432 bytes"),
        (b"200 OK\r\nContent-Length: 9999999999", b"", False, "frame_missing", "33,554,432 bytes"),
        (b"404 Not Found", b"", False, "frame_missing", "HTTP 404"),
        (b"302 Found\r\nLocation: http://localhost:1/", b"", False, "frame_missing", "redirects"),
    ],
    ids=["truncated", "page", "endless", "huge", "wrong path", "other host"],
)
def test_a_bad_answer_is_flagged_with_its_cause(head, body, endless, flag, words):
    with answering(head, body, endless=endless) as camera:
        assert shoot(camera) == flag
    assert words in camera.trouble


def test_a_failing_camera_is_tried_less_and_less_often():
    with answering(b"500 Broken") as camera:
        assert shoot(camera) == "frame_missing"
    with SnapshotCamera() as server:
        server.unplug()
        camera, server.image = live(Camera(server.url)), IMAGE
        assert {shoot(camera) for _ in range(8)} == {"frame_missing"}
        server.plug_in()
        assert [isinstance(shoot(camera), str) for _ in range(6)] == [True] * 4 + [False] * 2


def test_plain_http_does_not_load_openssl():
    with SnapshotCamera() as server:
        server.image = IMAGE
        assert shows(shoot(live(Camera(server.url))), RED)
        assert not has_loaded("snapshot", "libssl")


def test_one_connection_serves_every_frame_and_one_that_is_dropped_costs_none():
    with SnapshotCamera() as server:
        camera, server.image = live(Camera(server.url)), IMAGE
        assert all(shows(shoot(camera), RED) for _ in range(3))
        assert server.connections == 1
        server.hang_up()
        assert shows(shoot(camera), RED)
        assert (server.connections, server.served) == (2, 4)


def test_a_redirect_an_expired_nonce_and_a_silent_connection_cost_no_frame():
    class FickleHandler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            status, header, body = 200, ("Content-Type", "image/jpeg"), IMAGE
            if self.path == "/old":
                status, header, body = 302, ("Location", "/new?a=1"), b"Moved"
            elif silent:
                self.rfile.read(silent.pop())
                return
            elif f'nonce="{nonce}"' not in self.headers.get("Authorization", ""):
                challenge = f'Basic realm="x", Digest realm="x", nonce="{nonce}", qop="auth"'
                status, header, body = 401, ("WWW-Authenticate", challenge), b"Log in"
                challenges.append(nonce)
            self.send_response(status)
            self.send_header(*header)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    challenges = []
    with ThreadingHTTPServer(("127.0.0.1", 0), FickleHandler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        with live(Camera(f"http://cam:pw@127.0.0.1:{server.server_port}/old")) as camera:
            for nonce, silent in [("a", []), ("a", []), ("b", []), ("b", [1])]:  # noqa: B007
                assert shows(shoot(camera), RED)
        server.shutdown()
    assert challenges == ["a", "b"]


def test_a_digest_without_qop_equals_urllibs():
    login = HttpLogin("Mufasa", "CircleOfLife")
    assert login.headers("/dir/index.html") == {}
    nonce = "dcd98b7102dd2f0e8b11d0f600bfb0c093"
    login.challenged([f'Digest realm="testrealm@host.com", nonce="{nonce}", opaque="5ccc"'])
    answer = login.headers("/dir/index.html")["Authorization"]
    theirs = urllib.request.HTTPDigestAuthHandler()
    theirs.add_password("testrealm@host.com", "http://127.0.0.1/", "Mufasa", "CircleOfLife")
    expected = theirs.get_authorization(
        urllib.request.Request("http://127.0.0.1/dir/index.html"),
        {"realm": "testrealm@host.com", "nonce": nonce},
    )
    assert re.search(r'response="\w+"', expected)[0].encode() in answer
    assert b'opaque="5ccc"' in answer


@given(st.lists(st.sampled_from([*'"\\=, é', "Digest ", "nonce", "algorithm", "qop", "auth"])))
def test_any_challenge_gets_an_answer_or_a_clear_refusal(parts):
    login = HttpLogin("câm", PASSWORD)
    with suppress(CameraError):
        login.challenged(["".join(parts)])
        assert login.headers("/")["Authorization"].startswith((b"Basic ", b"Digest "))

"""The views' routes, called without a server or a browser."""

import base64
import io
import json
import logging
import math
import string
import threading
import zipfile
from contextlib import ExitStack
from datetime import UTC, datetime
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.calibration.live import Calibrator
from sunahead.calibration.stored import calibration_path
from sunahead.config.site import Camera, Site
from sunahead.core.errors import InputError
from sunahead.core.frame import Frame
from sunahead.core.reading import Reading
from sunahead.daemon.display import Display, Shown
from sunahead.daemon.health import compose_health
from sunahead.daemon.models import ModelKeeper
from sunahead.daemon.setup import Setup
from sunahead.daemon.site_check import check_site
from sunahead.imaging.decoding import decode_frame, encode_png
from sunahead.imaging.lens import Lens
from sunahead.imaging.view import Viewer
from sunahead.recording.archive import recorded_days
from sunahead.recording.reader import open_recording
from sunahead.recording.recorder import Recorder
from sunahead.runtimes.store import ModelStore
from sunahead.simulation.world import World
from sunahead.solar.sun import Sun, SunTable
from sunahead.web import model_upload, playback
from sunahead.web.redaction import Redactor
from sunahead.web.routes import Refusal, Request, Route
from sunahead.web.spare_time import MAX_DOWNLOADS, SpareTime
from tests.support.sites import ATHENS, MORNING, SITE_TEXT, sensor_engine

CAMERA = '[camera]  # On the roof.\nsource = "./frames"\n'


class Views:
    """The page of a site file, with a camera that gives no frames."""

    def __init__(self, config, stack):
        self.setup = Setup(
            **vars(check_site(config)), state=config.with_name("s.json"), models=None
        )
        site, self.broker_trouble = self.setup.site, None
        self.engine = sensor_engine(site)
        stored = calibration_path(self.setup.state)
        self.calibrator = site.camera and Calibrator(site, self.setup.mask, stored)
        shown = Shown(
            *(self.engine, SunTable(site), self.calibrator, lambda: "it is unplugged."),
            *(lambda: self.broker_trouble, lambda: MORNING, lambda: 0.0),
        )
        self.display = stack.enter_context(Display(self.setup, shown))

    def ask(self, path, body=None, **query):
        route = self.display.routes()["GET" if body is None else "POST", path]
        request = Request(query, None, lambda: iter([body]))
        reply = route.handler(request) if isinstance(route, Route) else route()
        return reply.body if isinstance(reply.body, bytes) else b"".join(reply.body)


@pytest.fixture
def views(tmp_path):
    with ExitStack() as stack:

        def opened(text=None, name="site.toml"):
            if text:
                (tmp_path / name).write_text(text, encoding="utf-8")
            return Views(tmp_path / name, stack)

        yield opened


def half_mask(open_columns=100):
    mask = np.zeros((200, 200), np.uint8)
    mask[:, :open_columns] = 255
    return mask


def test_the_brokers_state_is_that_of_this_moment_and_not_of_the_last_cycle(views):
    page = views(SITE_TEXT)
    page.broker_trouble = "refused"
    page.display.show(compose_health(page.engine, MORNING, None), None, None, lambda: 0.0)
    for page.broker_trouble, failing in (("refused", 1.0), (None, 0.0)):
        assert json.loads(page.ask("/page/status"))["broker"] == page.broker_trouble
        assert f'part="broker"}} {failing}' in page.ask("/metrics").decode()


def test_aiming_must_be_started_and_passes_on_the_cameras_trouble(views):
    page = views(SITE_TEXT + CAMERA)
    with pytest.raises(Refusal, match="has ended"):
        page.ask("/page/aim/frame")
    page.ask("/page/aim/start", b"")
    with pytest.raises(Refusal, match="it is unplugged"):
        page.ask("/page/aim/frame")


@pytest.mark.parametrize("name", ["site.toml", "park-b.toml"])
def test_a_painted_mask_is_named_in_the_site_file_and_the_users_own_is_left(views, tmp_path, name):
    (tmp_path / "own.png").write_bytes(own := encode_png(half_mask(200)))
    page = views(SITE_TEXT + CAMERA + 'mask = "own.png"\n', name)
    reply = json.loads(page.ask("/page/mask", encode_png(half_mask())))
    assert reply["open_sky"] == pytest.approx(0.5, abs=0.01)
    assert page.calibrator.apply_pending()
    assert (views(name=name).calibrator.mask == half_mask()).all()
    assert "# On the roof." in (tmp_path / name).read_text()
    assert (tmp_path / "own.png").read_bytes() == own
    page.ask("/page/mask", encode_png(half_mask(150)))
    assert not list(tmp_path.glob("*earlier*"))  # What the page painted itself is not hoarded.


def test_naming_the_mask_leaves_every_other_byte_of_the_site_file(views, tmp_path):
    saved = (SITE_TEXT + CAMERA).replace("roof", "Süddach").replace("\n", "\r\n").encode("cp1252")
    (tmp_path / "site.toml").write_bytes(saved)
    views().ask("/page/mask", encode_png(half_mask()))
    assert (tmp_path / "site.toml").read_bytes() == saved + b'mask = "mask.png"\r\n'


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (encode_png(half_mask(40)), "leaves 1[23]% of the sky"),
        (encode_png(np.full((1025, 16), 255, np.uint8)), "at most 1024 pixels"),
        (encode_png(half_mask())[:-20], "cut short"),
        (b"", "must be a PNG"),
    ],
    ids=range(4),
)
def test_a_bad_mask_changes_nothing(views, tmp_path, body, cause):
    page = views(SITE_TEXT + CAMERA)
    with pytest.raises(InputError, match=cause):
        page.ask("/page/mask", body)
    assert page.calibrator.mask is None
    assert [path.read_text() for path in tmp_path.iterdir()] == [SITE_TEXT + CAMERA]


def test_a_painted_mask_outlasts_an_automatic_calibration(views):
    world = World(37, side=128)
    place = world.site.location
    position = f"latitude = {place.latitude}\nlongitude = {place.longitude}\n"
    page = views(f'[site]\nid = "a"\n{position}{CAMERA}')
    painted = np.full((128, 128), 255, np.uint8)
    painted[:, :6] = 0
    page.ask("/page/mask", encode_png(painted))
    for minute in world.daylight(world.first_day, 20)[::8].tolist():
        if not page.calibrator.stored and (jpeg := world.frame(minute)):
            frame = Frame(minute, decode_frame(jpeg), jpeg)
            page.calibrator.observe(frame, world.sun.sun(minute), moved=False)
    for calibrator in (page.calibrator, views().calibrator):
        assert calibrator.stored.chosen_by == "daemon"
        assert (calibrator.mask == painted).all()
    proposed = decode_frame(page.ask("/page/mask/proposed"))[..., 0]
    assert (proposed[64, 64], proposed[0, -1]) == (255, 0)


@given(
    st.tuples(st.floats(10, 55), st.floats(0, 360)),
    st.tuples(st.floats(0, 360), st.booleans()),
    st.tuples(st.integers(130, 170), st.integers(80, 120)),
)
def test_a_clouds_outline_returns_to_where_the_cloud_is_in_the_frame(sun, mounting, centre):
    camera = Camera(size=(300, 200), north=mounting[0], mirrored=mounting[1])
    frame = cv2.circle(np.zeros((200, 300, 3), np.uint8), centre, 20, (255, 255, 255), -1)
    cloud = (Viewer(camera).view(frame, Sun(*sun), "sun").pixels[..., 0] > 127).astype(np.uint8)
    (outline,) = playback.cloud_outlines(cloud, Sun(*sun), Lens.of(camera, camera.size))
    radii = np.hypot(*(outline * (300, 200) - 0.5 - centre).T)
    assert radii.mean() == pytest.approx(20, abs=1.5)


def test_the_playback_keeps_an_hour_within_its_memory():
    film = playback.Playback(SpareTime())
    noise = np.random.default_rng(0).integers(0, 256, (700, 700, 3), np.uint8)

    def kept(rgb, minutes):
        for minute in minutes:
            film.add(Frame(MORNING + 60 * minute - 3, rgb), Camera(), Sun(30, 100), None, None)
        times = json.loads(film.routes()["GET", "/page/playback"]().body)
        ask = film.routes()["GET", "/page/playback/frame"].handler
        return times, [ask(Request({"time": str(t)}, None, iter)).body for t in times]

    assert kept(noise[:32, :32], range(70))[0] == [MORNING + 60 * n for n in range(10, 70)]
    assert kept(noise[:32, :32], [20])[0][-2:] == [MORNING + 19 * 60, MORNING + 20 * 60]
    replies = kept(noise, range(100, 140))[1]
    assert sum(len(reply.partition(b"\n")[2]) for reply in replies) <= playback.MAX_BYTES
    assert len(replies) < 40


def test_a_days_zip_holds_the_sites_day_and_opens_as_a_recording(views, tmp_path):
    page = views(f'{SITE_TEXT}timezone = "Europe/Athens"\n{CAMERA}[recording]\n')
    midnight = MORNING - 9 * 3600  # This is the start of 1 June in Athens, on 31 May in UTC.
    times = [midnight - 1, midnight, MORNING, midnight + 86399, midnight + 86400]
    jpeg = cv2.imencode(".jpg", half_mask())[1].tobytes()
    with Recorder(tmp_path / "s.recording", page.setup.site, None) as recorder:
        for time in times:
            frame = Frame(time, decode_frame(jpeg), jpeg)
            recorder.add([frame], [(Reading(time + 0.5, "ghi", 5.0), None)])
    with (tmp_path / "s.recording/measurements.csv").open("a") as file:
        file.write("2026-06-01T10:00:00Z,12")  # A power cut has torn this row.
    days = json.loads(page.ask("/page/recording"))["days"]
    assert days == ["2026-06-02", "2026-06-01", "2026-05-31"]

    (path := tmp_path / "day.zip").write_bytes(page.ask("/page/recording.zip", date="2026-06-01"))
    recording = open_recording(path)
    assert [file.time for files in recording.frames.values() for file in files] == times[1:-1]
    assert [math.floor(time) for time in recording.samples.times] == times[1:-1]
    assert recording.site.camera.source is None
    with zipfile.ZipFile(path) as archive:
        assert not any(entry.flag_bits & 0x8 for entry in archive.infolist())
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="whole zip"):
        open_recording(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("site.toml", ""), archive.writestr("site.toml/inside", "")
    with pytest.raises(InputError, match="cannot be unpacked"):
        open_recording(path)
    for wrong in ("2026-06-05", "../..", "0001-01-01", ""):
        with pytest.raises((InputError, Refusal)):
            page.ask("/page/recording.zip", date=wrong)


@given(st.dictionaries(st.integers(1, 30), st.integers(1, 40), max_size=8))
def test_the_days_with_readings_are_found_across_any_gaps(tmp_path_factory, rows_by_day):
    rows = [f"2026-06-{d:02}T10:00:00Z,1,,,\n" * n for d, n in sorted(rows_by_day.items())]
    folder = tmp_path_factory.getbasetemp()
    (folder / "measurements.csv").write_text(
        "".join(["time,ghi,power_kw,curtailed,flags\n", *rows])
    )
    found = recorded_days(folder, lambda time: datetime.fromtimestamp(time, UTC).date())
    assert {day.day for day in found} == rows_by_day.keys()


def test_a_small_upload_that_unpacks_past_the_limit_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(
        zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as zip_:
        zip_.writestr("manifest.json", bytes(model_upload.MAX_BYTES + 1))
    store = ModelStore(tmp_path / "s.json")
    keeper = ModelKeeper(store, lambda bundle: SimpleNamespace(name="default"))
    route = model_upload.ModelUpload(store, keeper.install).routes()["POST", "/page/model"]
    with pytest.raises(InputError, match="unpacks to 67,108,865 bytes"):
        route.handler(Request({}, zipped.tell(), lambda: iter([zipped.getvalue()])))
    assert list(tmp_path.rglob("*")) == [store.folder]


def test_a_download_too_many_is_refused_until_one_is_dropped():
    spare_time = SpareTime()
    running = [spare_time.download([b"piece"]) for _ in range(MAX_DOWNLOADS)]
    with pytest.raises(Refusal, match="downloads are running"):
        spare_time.download([])
    running.pop().close()
    assert list(spare_time.download([b"piece"])) == [b"piece"]


def test_a_download_waits_while_a_forecast_is_being_made(monkeypatch):
    monkeypatch.setattr("sunahead.web.spare_time._MAX_WAIT", 600)
    spare_time, made = SpareTime(), []
    download = spare_time.download(map(made.append, "ab"))
    next(download)
    spare_time.cycle_begins()
    (thread := threading.Thread(target=list, args=[download], daemon=True)).start()
    thread.join(0.05)
    assert made == ["a"]
    spare_time.cycle_ends()
    thread.join()
    assert made == ["a", "b"]


def test_the_support_bundle_holds_no_secret(views, tmp_path, monkeypatch):
    source = "http://viewer:in%2Furl9@cam.local:81/snap/path-token?user=me&pwd=in-query"
    (tmp_path / "broker.txt").write_text("from a fïle\n", encoding="utf-8")
    monkeypatch.setenv("PAGE_WORD", "from-variable")
    monkeypatch.setenv("CLOUD_API_TOKEN", "unrelated-token")
    page = views(
        f'{SITE_TEXT}# The Wi-Fi is in-comment\n[camera]\nsource = "{source}"\n'
        '[mqtt]\nurl = "mqtt://broker.local"\nusername = "token-as-a-name"\n'
        'password_file = "broker.txt"\n[web]\npassword_env = "PAGE_WORD"\n'
    )
    basic = base64.b64encode(b"viewer:in/url9").decode()
    repeated = [
        *("in/url9", "in%2Furl9", "path-token", "in-query", "from a fïle", "from%20a%20f%C3%AFle"),
        *("from-variable", "unrelated-token", "token-as-a-name", basic),
    ]
    log = logging.getLogger("sunahead.cameras")
    log.warning("It failed: %s, and rtsp://other:never-known@10.0.0.9/x.", source)
    for secret in repeated:
        log.warning("A library said %s", secret, exc_info=ValueError(f"{'.' * 480}{secret}" * 9))

    with zipfile.ZipFile(io.BytesIO(page.ask("/page/support.zip"))) as archive:
        text = "".join(archive.read(name).decode() for name in archive.namelist())
        site = json.loads(archive.read("site.json"))
    others = ["in-comment", "never-known", "viewer", "PAGE_WORD"]
    assert [secret for secret in repeated + others if secret[:6] in text] == []
    assert "broker.txt" not in text
    assert site["camera"]["source"] == "http://(removed)@cam.local:81/(removed)"
    assert (site["mqtt"]["url"], site["site"]["latitude"]) == ("mqtt://broker.local", 37.97)
    assert "It failed" in text


@given(st.text(f"{string.punctuation} é1", min_size=1, max_size=9))
def test_no_character_in_a_urls_password_lets_a_part_of_it_through(middle):
    source = f"rtsp://admin:left{middle}right@cam.local/live"
    site = Site(ATHENS.location, Camera(source))
    cleaned = Redactor(site, None).text(f"cannot open {source} now")
    assert "left" not in cleaned and "right" not in cleaned

"""The page's views in Chromium, as a technician uses them on a phone."""

import csv
import re
import shutil
import subprocess
import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from http.client import HTTPConnection
from importlib.resources import files

import cv2
import numpy as np
import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

import sunahead
from benchmarks.rig.broker import eventually, free_port, listening
from benchmarks.rig.park import Park
from sunahead.config.control import ControlSettings
from sunahead.config.plant import Plant
from sunahead.config.site import RecordingSettings, Web
from sunahead.core.flags import FLAGS
from sunahead.web.aim import AIM_SECONDS
from tests.support.bundles import renamed_bundle
from tests.support.commands import COMMAND
from tests.support.pages import charted, check_layout, downloaded, swipe
from tests.support.sites import ATHENS, MORNING, WITH_PLANT
from tests.support.sky import WatchedSky

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A daemon with a camera, a pyranometer, a plant and a recording, and its first forecasts."""
    if not shutil.which("mosquitto"):
        pytest.skip("needs mosquitto on the PATH")
    sky = WatchedSky(folder := tmp_path_factory.mktemp("site"))
    described = replace(
        sky.site,
        location=replace(sky.site.location, timezone="Asia/Yangon"),  # This is UTC+6:30.
        plant=Plant(30.0, 25.0),
        recording=RecordingSettings(),
    )
    with Park(folder, described, sky.start) as running:
        yield running, sky, sky.minutes(running, 8)


def clock_time(forecast, hours):
    return f"{datetime.fromisoformat(forecast['issued_at']) + timedelta(hours=hours):%H:%M}"


def test_a_technician_sees_a_turned_camera_and_calibrates_it(park, visit, tmp_path):
    sky = WatchedSky(tmp_path, seed=37)
    north = sky.site.camera.north
    turned = replace(sky.site, camera=replace(sky.site.camera, north=(north + 40) % 360))
    running = park(turned, int(sky.world.daylight(sky.world.first_day, 25)[0]))
    page = visit(running.page)
    expect(page.get_by_role("status").first).to_have_text("Waiting for the first minute")
    sky.minutes(running, 3)
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#outcome")).to_contain_text("seen too little")

    sky.minutes(running, 170)
    page.reload()
    expect(page.locator("#flags")).to_contain_text("The sun is not where it should be")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#proposed")).to_contain_text("sightings")
    check_layout(page, "phone-calibration")
    page.get_by_role("button", name="Use this").click()
    expect(page.locator("#outcome")).to_contain_text("in force")

    forecast = sky.minutes(running, 7)[-1]
    assert (forecast["method"], forecast["flags"]) == ("camera+sensor", [])
    hours = round(turned.location.longitude / 15)  # The site has no time zone.
    for size in ("phone", "desktop"):
        page = visit(running.page, size)
        expect(page.locator("#verdict")).to_contain_text(clock_time(forecast, hours))
        assert float(page.locator("#figures dd").nth(1).inner_text()) == pytest.approx(
            forecast["ghi"][4], abs=0.51
        )
        expect(page.locator("#calibration")).to_contain_text("the sun's track")
        _, low, high, expected, _, measured = charted(page)
        ahead = [forecast[key] for key in ("ghi_p10", "ghi", "ghi_p90")]
        assert [low[-15:], expected[-15:], high[-15:]] == ahead
        assert None not in measured[:61] + expected
        check_layout(page, size)
    running.daemon.kill()
    expect(page.locator("#verdict")).to_contain_text("No answer from the device")


def test_with_a_password_and_a_site_id_that_looks_like_markup(park, visit, tmp_path):
    (tmp_path / "secret").write_text("blåbær-2026\n")
    place = replace(ATHENS.location, id="<img src=x onerror=alert(1)>")
    running = park(replace(ATHENS, location=place, web=Web(password_file="secret")), MORNING)
    running.minute(500)
    page = visit(running.page, http_credentials={"username": "me", "password": "blåbær-2026"})
    expect(page.locator("#site")).to_have_text(place.id)
    expect(page.locator("#sky-card")).to_be_hidden()
    check_layout(page, "phone-sensor-only")
    page.get_by_role("link", name="Aim").tap()
    expect(page.get_by_text("This site has no camera")).to_be_visible()
    page.get_by_role("link", name="Take away").tap()
    expect(page.locator("#site")).to_have_text(place.id)
    expect(page.get_by_text("Recording is off")).to_be_visible()
    table = downloaded(page, "Minutes", tmp_path).read_text(encoding="utf-8-sig")
    assert [row["site"] for row in csv.DictReader(table.splitlines())] == [f"'{place.id}"]


def test_the_set_point_is_shown_only_while_the_device_answers(park, visit):
    running = park(replace(WITH_PLANT, control=ControlSettings(0.1)), MORNING)
    forecast = [running.minute(ghi) for ghi in (500, 520, 300, 480, 510)][-1]
    page, control = visit(running.page), forecast["control"]
    expect(page.locator("#control dd").first).to_have_text(re.compile(r"\d kW"))
    shown = [float(text.split()[0]) for text in page.locator("#control dd").all_inner_texts()]
    assert shown[:2] == pytest.approx([control["setpoint_kw"], control["reserve_kw"]], abs=0.051)
    assert charted(page)[4][-15:] == forecast["ghi_floor"]
    check_layout(page, "phone-control")
    running.daemon.kill()
    expect(page.locator("#control")).to_be_hidden()


def test_history_and_playback(site, visit):
    running, _, forecasts = site
    page = visit(f"{running.page}/history.html")
    expect(page.locator("#film-time")).to_contain_text("% cloud")
    expect(page.locator("#zone")).to_have_text("Times are Asia/Yangon.")
    expect(page.locator("#truth")).to_contain_text("estimated")  # No meter measures the kW.
    times, _, _, expected, _, _ = charted(page)
    issued = int(datetime.fromisoformat(forecasts[1]["issued_at"]).timestamp())
    assert expected[times.index(issued + 300)] == forecasts[1]["power_kw"][4]
    page.get_by_label("Quantity").select_option("ghi")
    measured = charted(page)[5][times.index(issued)]
    assert measured == pytest.approx(forecasts[1]["now"]["ghi"], abs=0.051)

    page.get_by_label("Minute", exact=True).fill("0")
    expect(page.locator("#film-time")).to_contain_text(clock_time(forecasts[0], 6.5))
    page.get_by_role("button", name="Play").tap()
    last = page.get_by_label("Minute", exact=True).get_attribute("max")
    expect(page.get_by_label("Minute", exact=True)).to_have_value(last)
    expect(page.get_by_role("button", name="Play")).to_be_visible()


def test_downloads(site, visit, tmp_path):
    running, _, forecasts = site
    page = visit(f"{running.page}/take-away.html")
    folder = running.state.with_suffix(".recording")
    eventually(lambda: len(list(folder.glob("frames/*/*.jpg"))) >= len(forecasts))
    replayed = sunahead.replay(downloaded(page, "Download", tmp_path))
    for live, again in zip(forecasts, replayed, strict=False):
        assert (again.to_dict()["issued_at"], again.method) == (live["issued_at"], "camera+sensor")
        assert again.now.ghi == pytest.approx(live["now"]["ghi"], abs=0.11)
    assert live is forecasts[-1]

    table = downloaded(page, "Minutes", tmp_path).read_text(encoding="utf-8-sig")
    rows = list(csv.DictReader(table.splitlines()))
    assert rows[0]["time"] == forecasts[0]["issued_at"]
    assert rows[0]["local_time"].endswith(f"T{clock_time(forecasts[0], 6.5)}:00+06:30")
    assert float(rows[5]["power_kw_5min_p10"]) == forecasts[0]["power_kw_p10"][4]
    with zipfile.ZipFile(downloaded(page, "Download support bundle", tmp_path)) as support:
        assert {"site.json", "status.json", "days.csv", "sky.jpg"} <= set(support.namelist())
        assert b"Publishing on sunahead/simulated-7/forecast" in support.read("log.txt")


def test_a_model_is_uploaded_checked_and_rolled_back(site, visit, tmp_path):
    running, sky, forecasts = site
    page = visit(f"{running.page}/take-away.html")

    def upload(bundle, outcome):
        zipped = shutil.make_archive(str(bundle), "zip", tmp_path, bundle.name)
        page.get_by_label("Model bundle").set_input_files(zipped)
        page.get_by_role("button", name="Upload").tap()
        expect(page.locator("#outcome")).to_contain_text(outcome)

    damaged = renamed_bundle(tmp_path, "damaged")
    (damaged / "vectors.npz").write_bytes(b"cut short")
    upload(damaged, "checksum differs")
    upload(renamed_bundle(tmp_path, "from-a-phone"), "passed its checks")
    assert sky.minutes(running, 2)[-1]["model"] == "from-a-phone"
    expect(page.locator("#models")).to_contain_text("on trial")
    check_layout(page, "phone-take-away")
    page.get_by_role("button", name="Roll back").tap()
    expect(page.locator("#outcome")).to_contain_text("earlier model returns")
    assert sky.minutes(running, 2)[-1]["model"] == forecasts[0]["model"]
    too_large = {"X-Sunahead": "1", "Content-Length": str(64 * 2**20 + 1)}
    with closing(HTTPConnection("127.0.0.1", running.site.web.port)) as connection:
        connection.request("POST", "/page/model", headers=too_large)
        assert connection.getresponse().status == 413
    assert not list(running.state.parent.glob("*.zip"))


def test_a_painted_mask_holds_at_once_and_after_a_restart(site, visit):
    running, sky, _ = site
    original = (running.config.parent / "mask.png").read_bytes()
    page = visit(f"{running.page}/mask.html")
    expect(page.get_by_role("button", name="Clear")).to_be_enabled()
    page.get_by_label("Brush").fill("80")
    for down in (0.1, 0.3, 0.5, 0.7, 0.9):
        swipe(page, "#view", ((0.01, down), (0.99, down)))
    page.get_by_role("button", name="Save").tap()
    expect(page.locator("#outcome")).to_contain_text("forecasts need at least 20%")
    assert (running.config.parent / "mask.png").read_bytes() == original

    for _ in range(5):
        page.get_by_role("button", name="Undo").tap()
    expect(page.get_by_role("button", name="Save")).to_be_disabled()
    page.get_by_label("Brush").fill("30")
    swipe(page, "#view", ((0.2, 0.3), (0.8, 0.3)))
    page.get_by_role("button", name="Erase").tap()
    swipe(page, "#view", ((0.5, 0.2), (0.5, 0.4)))
    swipe(page, "#view", ((0.4, 0.5), (0.3, 0.5)), ((0.6, 0.5), (0.7, 0.5)))  # A pinch.
    expect(page.locator("#zoom")).to_have_text("2×")  # noqa: RUF001
    page.get_by_role("button", name="Paint").tap()
    swipe(page, "#view", ((0.1, 0.9), (0.3, 0.9)))  # At 2x, this is 0.3 to 0.4 across, 0.7 down.
    page.get_by_role("button", name="Save").tap()
    expect(page.locator("#outcome")).to_contain_text("Saved")
    page.get_by_role("button", name="Zoom out").tap()
    check_layout(page, "phone-mask")

    mask = cv2.imread(str(running.config.parent / "mask.png"), cv2.IMREAD_GRAYSCALE)
    places = [(0.3, 0.3), (0.7, 0.3), (0.35, 0.7), (0.5, 0.3), (0.35, 0.75), (0.4, 0.5)]
    levels = [mask[int(y * len(mask)), int(x * len(mask))] for x, y in places]
    assert levels == [0, 0, 0, 255, 255, 255]
    assert running.state.with_suffix(".earlier-mask.png").read_bytes() == original
    assert "warming_up" in sky.minutes(running, 1)[0]["flags"]  # The next forecast starts anew.
    running.daemon.stop()
    running.daemon.start()
    running.await_status("online")
    sky.minutes(running, 1)
    served = page.request.get(f"{running.page}/page/mask/present").body()
    assert (cv2.imdecode(np.frombuffer(served, np.uint8), cv2.IMREAD_GRAYSCALE) == mask).all()


def test_aiming_shows_focus_and_ends_by_itself_while_forecasts_go_on(site, visit):
    running, sky, _ = site
    sharp = cv2.imdecode(np.frombuffer(sky.frame(sky.start), np.uint8), cv2.IMREAD_COLOR)
    page = visit(f"{running.page}/aim.html")
    sharpness, best = (page.locator("#measures dd").nth(n) for n in (0, 1))
    expect(page.locator("#outcome")).to_contain_text("Live for 10 more min")
    expect(page.locator("#circle")).to_have_text("horizon, as calibrated")
    check_layout(page, "phone-aim")
    sky.latest.write_bytes(cv2.imencode(".jpg", cv2.GaussianBlur(sharp, (0, 0), 3))[1].tobytes())
    eventually(lambda: int(sharpness.inner_text()) < int(best.inner_text()) / 2)
    swipe(page, "#view", ((0.45, 0.5), (0.3, 0.5)), ((0.55, 0.5), (0.7, 0.5)))
    expect(page.locator("#zoom")).to_have_text("4×")  # noqa: RUF001
    # This EXIF segment asks for a quarter turn, which the camera's geometry knows nothing of.
    exif = bytes.fromhex(
        "ffe10022 457869660000 4d4d002a00000008 0001 011200030000000100060000 00000000"
    )
    wide = cv2.imencode(".jpg", sharp[:96])[1].tobytes()
    sky.latest.write_bytes(wide[:2] + exif + wide[2:])
    expect(page.locator("#about")).to_have_text("192 × 96")  # noqa: RUF001

    forecasts = sky.minutes(running, AIM_SECONDS // 60 + 1)
    assert {forecast["method"] for forecast in forecasts} == {"camera+sensor"}
    expect(page.locator("#outcome")).to_have_text("The live view has ended.")
    assert page.request.get(f"{running.page}/page/aim/frame").status == 410


def test_the_demo_opens_with_clouds_and_a_history_that_is_labelled_simulated(visit):
    port = free_port()
    command = [*COMMAND, "demo", "--port", str(port), "--speed", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as demo:
        try:
            eventually(lambda: listening(port), 300)
            page = visit(f"http://127.0.0.1:{port}")
            expect(page.locator("#verdict")).to_contain_text("from camera and sensor")
            expect(page.locator("#unit")).to_have_text("power, kW")
            page.get_by_role("link", name="History").tap()
            expect(page.get_by_text("simulated", exact=True)).to_be_visible()
            expect(page.locator("#film-time")).to_contain_text(re.compile(r" [1-8]\d % cloud"))
            expect(page.locator("#figures dd")).to_have_text([re.compile(r"\d %")] * 3)
            check_layout(page, "phone-history")
            page.get_by_role("link", name="Aim").tap()
            expect(page.locator("#outcome")).to_contain_text("Live")
        finally:
            demo.terminate()


def test_the_page_and_the_field_guide_explain_every_flag(request):
    script = (files("sunahead.web") / "static/flags.js").read_text()
    guide = (request.config.rootpath / "docs/field-guide.md").read_text()
    assert [flag for flag in FLAGS if f"  {flag}:" not in script or f"`{flag}`" not in guide] == []

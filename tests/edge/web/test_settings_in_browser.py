"""The settings form in Chromium, at the size of a phone."""

import json
import os
import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from benchmarks.rig.broker import eventually, free_port, listening
from benchmarks.rig.camera import SnapshotCamera
from sunahead.config.site_file import load_site
from tests.support.fast_daemon import fast_sunahead

pytestmark = pytest.mark.xdist_group("browser")
NAME = 'Πάρκο "1" <img src=x onerror=alert(1)>'


def keep_picture(page, name, **options):
    if folder := os.environ.get("SUNAHEAD_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", **options)


def fill(place, texts):
    for label, text in texts.items():
        place.get_by_label(label).fill(text)


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_from_no_site_file_to_forecasts_through_the_page_alone(
    tmp_path, mosquitto, simulated, visit
):
    config, port = tmp_path / "site.toml", free_port()
    with (
        fast_sunahead("setup", "--config", config, "--port", port) as setup,
        ExitStack() as later,
        mosquitto.subscriber("sunahead/+/forecast") as forecasts,
        SnapshotCamera() as camera,
    ):
        camera.image = next(simulated.rglob("*.jpg")).read_bytes()
        eventually(lambda: listening(port))
        page = visit(url := f"http://127.0.0.1:{port}/", timezone_id="Europe/Athens")
        page.set_default_timeout(120_000)

        fill(page, {"Site name": NAME, "Latitude": "97,5"})
        press(page, "Save")
        expect(page.get_by_label("Latitude")).to_have_accessible_description(re.compile("-90 to"))
        expect(page.get_by_label("Longitude")).to_have_attribute("aria-invalid", "true")
        keep_picture(page, "setup-wrong")
        assert not config.exists()
        fill(page, {"Latitude": "37°58'12.0\"N 23°43'48.0\"E"})
        press(page, "Add a camera")
        expect(page.get_by_label("Longitude")).to_have_value("23.73")

        page.get_by_label("Kind of camera").select_option("Network camera")
        fill(page, {"Camera address": camera.url, "Broker address": mosquitto.url})
        fill(page, {"Camera user": "admin", "Camera password": "s3cret"})
        for capacity, azimuth in (("12,5", "90"), ("17.5", "270")):
            press(page, "Add an array")
            array = page.get_by_role("group", name="Array").last
            fill(array, {"Capacity": capacity, "Tilt": "20", "Azimuth": azimuth})
        press(page, "Add a sensor")
        page.get_by_label("Start from").select_option("Tasmota")
        fill(page, {"Topic": "tele/roof/SENSOR"})
        press(page, "Add a ramp limit")
        press(page, "Turn on recording")

        press(page, "Test the position")
        expect(page.get_by_text(re.compile("OK +position"))).to_be_visible()
        press(page, "Test the camera")
        expect(page.get_by_text(re.compile(r"OK +camera +it gave a frame of \d+x"))).to_be_visible()
        press(page, "Test the broker")
        expect(page.get_by_text(f"connected to {mosquitto.url}")).to_be_visible()
        press(page, "Test the sensor")
        reading = page.get_by_text(re.compile(r"sensor .*0\.01 kW"))
        while page.get_by_role("button", name="Test the sensor").is_disabled():
            mosquitto.publish("tele/roof/SENSOR", '{"ENERGY": {"Power": 10}}')
            page.wait_for_timeout(500)
        keep_picture(page, "setup", full_page=True)
        expect(reading).to_be_visible(timeout=1)

        press(page, "Save")
        assert setup.wait(120) == 0
        device = later.enter_context(fast_sunahead("run", "--config", config))
        expect(page.locator("#site")).to_have_text(NAME)  # This is on the status page.
        forecast = json.loads(eventually(forecasts, 120)[-1])
        assert forecast["site"] == NAME and 0 < forecast["control"]["setpoint_kw"] <= 30
        site = load_site(config)
        assert (site.location.latitude, site.location.timezone) == (37.97, "Europe/Athens")
        assert [array.capacity_kw for array in site.plant.arrays] == [12.5, 17.5] and site.recording

        page.goto(f"{url}settings.html")
        expect(page.get_by_label("Site name")).to_have_value(NAME)
        expect(page.get_by_label("Camera password")).to_have_value("")
        fill(page, {"Site name": "raises"})
        press(page, "Save")
        expect(page.get_by_text("so it was rolled back")).to_be_visible()
        expect(page.get_by_label("Site name")).to_have_value(NAME)
        page.evaluate("scrollTo(0, 0)")
        keep_picture(page, "settings-rolled-back")
        page.get_by_role("link", name="Status").click()
        expect(page.get_by_text("settings was rolled back")).to_be_visible()
        page.get_by_role("link", name="Settings").click()

        page.get_by_label("Connected by").select_option("Modbus TCP")
        fill(page, {"Sensor address": f"modbus://127.0.0.1:{free_port()}", "Site name": "B <b>"})
        page.get_by_label("Model").select_option("sunspec")
        press(page, "Save")
        expect(page.get_by_text("Saved, and in effect.")).to_be_visible()
        expect(page.get_by_text("sunahead/B <b>/forecast")).to_be_visible()
        keep_picture(page, "settings-saved")
        assert (load_site(config).sensors[0].topic, device.poll()) == (None, None)
        assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

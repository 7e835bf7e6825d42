"""Choosing the exposure: on the real picamera2 for a start, and on drawn frames for months."""

import json
import logging

import cv2
import numpy as np
import pytest

from sunahead.cameras import exposure_keeper
from sunahead.cameras.exposure_keeper import ExposureKeeper
from sunahead.cameras.job import Job
from sunahead.config.site import Camera
from sunahead.core.frame import Frame
from tests.support.cameras import Driven
from tests.support.fake_pi.fake_sensor import tones

PI = Job("picamera")
GEOMETRY = {"size": (48, 48), "center": (23.5, 23.5), "focal_length": 17}
# At 200 µs in a daylight of 1, this sky's bright part has the grey level that is aimed at.
LEVELS = np.linspace(120, 220, 48).clip(0, 195).astype(np.uint8)
OVERCAST = np.broadcast_to(LEVELS[:, None, None], (48, 48, 3))
SUNNY = OVERCAST.copy()
SUNNY[20:23, 20:23] = 255


class Days:
    """Shows a keeper one frame a minute, as its exposure would render them."""

    def __init__(self, path, job=PI):
        self.keeper, self.job, self.time = ExposureKeeper(job, path), job, 1.8e9
        self.mask = None

    @property
    def exposure_us(self):
        return self.keeper.applied_to(self.job).exposure_us

    def run(self, minutes, daylight, scene=SUNNY, elevation=40):
        """Return the exposures that were in force, each once."""
        seen = [self.exposure_us]
        for _ in range(minutes):
            self.time += 60
            rgb = tones(daylight * self.exposure_us / 200)[scene]
            frame = Frame(self.time, rgb, exposure={"exposure_us": self.exposure_us, "gain": 1.0})
            self.keeper.observe(frame, elevation, Camera(**GEOMETRY), self.mask)
            seen += [self.exposure_us] * (self.exposure_us != seen[-1])
        return seen

    def night(self, days=0):
        self.time += 12 * 3600 + days * 86400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "site.exposure.json"


@pytest.fixture
def chosen(path):
    path.write_text('{"format": 1, "exposure_us": 200, "gain": 1.0, "chosen_at": 1800000000}')
    return Days(path)


@pytest.mark.parametrize("daylight", [5, 1 / 60], ids=["blown out", "dark"])
def test_a_wrong_start_recovers_and_the_choice_outlasts_a_restart(
    fake_pi, path, monkeypatch, caplog, daylight
):
    caplog.set_level(logging.INFO, "sunahead")
    monkeypatch.setattr(exposure_keeper, "_FIRST_SAMPLES", 3)
    fake_pi.show(cv2.imencode(".png", SUNNY)[1].tobytes(), daylight)
    with Driven("picamera2", lambda _: None, 60, **GEOMETRY) as site:
        site.camera.exposure = keeper = ExposureKeeper(PI, path)
        for _ in range(9):
            site.run_minute()
            keeper.observe(site.frames[-1], 40, site.camera.geometry, None)
        assert (keeper.source, "Chose an exposure" in caplog.text) == ("chosen", True)
        site.camera.exposure = ExposureKeeper(PI, path)
        site.run_minute()
    assert site.camera.exposure.source == "chosen"
    assert site.frames[-1].exposure["exposure_us"] == pytest.approx(200 / daylight, rel=0.3)
    assert np.quantile(site.frames[-1].rgb, 0.9) == pytest.approx(195, abs=25)


def test_only_two_hours_of_high_sun_make_the_choice(path):
    days = Days(path)
    assert days.run(130, 0.3, OVERCAST) == days.run(130, 0.01, elevation=6) == [200]
    assert (days.run(119, 0.5), days.keeper.source, path.exists()) == ([200], "searching", False)
    assert days.run(30, 0.5) == [200, pytest.approx(400, rel=0.06)]
    assert json.loads(path.read_text())["exposure_us"] == days.exposure_us


def test_a_storm_and_a_brighter_day_change_nothing(chosen):
    assert chosen.run(180, 0.005, OVERCAST) == chosen.run(20, 6) == chosen.run(1300, 1.5) == [200]
    chosen.night(30)
    assert chosen.run(5, 1.5) == [200]


def test_a_season_changes_it_at_a_dawn_and_not_within_a_week(chosen, path):
    assert chosen.run(1300, 0.35) == [200]
    chosen.night()
    assert chosen.run(5, 0.35) == [200]
    chosen.night(7)
    assert chosen.run(1, 0.001, elevation=5) == [200, pytest.approx(200 / 0.35, rel=0.1)]
    assert Days(path).exposure_us == chosen.exposure_us


@pytest.mark.parametrize(("daylight", "patience"), [(10, 25), (1 / 80, 235)])
def test_a_kept_exposure_that_has_become_useless_is_chosen_anew(chosen, daylight, patience):
    assert chosen.run(patience, daylight) == [200]
    assert chosen.run(150, daylight)[-1] == pytest.approx(200 / daylight, rel=0.2)
    assert chosen.keeper.source == "chosen"


def test_a_white_wall_counts_no_more_once_it_is_masked(chosen):
    walled = SUNNY.copy()
    walled[:, :22] = 255
    chosen.run(10, 1, walled)
    chosen.mask = np.zeros((48, 48), np.uint8)
    chosen.mask[:, 24:] = 255
    assert chosen.run(60, 1, walled) == [200]


def test_a_lens_cap_is_not_remembered(path):
    days = Days(path)
    assert days.run(60, 0, OVERCAST)[-1] == 20_000
    assert days.run(140, 1)[-1] == pytest.approx(200, rel=0.1)


def test_the_site_file_wins_and_other_cameras_are_left_alone(chosen, path):
    stated = Days(path, Job("picamera", exposure_us=900))
    assert (stated.run(130, 10), stated.keeper.source) == ([900], "site_file")
    assert Days(path, Job("picamera", gain=4.0)).exposure_us == 50
    usb = Days(path, Job("usb"))
    assert (usb.exposure_us, usb.keeper.source) == (None, None)


@pytest.mark.parametrize(
    "text",
    ["", "[]", '{"format": 2}', '{"format": 1, "exposure_us": 0, "gain": 1, "chosen_at": 0}'],
)
def test_a_damaged_or_newer_file_is_named_and_kept(path, caplog, text):
    path.write_text(text)
    days = Days(path)
    assert (days.exposure_us, path.name in caplog.text) == (200, True)
    days.run(120, 1)
    assert path.with_name(f"{path.name}.earlier-1").read_text() == text
    assert Days(path).keeper.source == "chosen"

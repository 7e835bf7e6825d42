import json
import re
import shutil

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.calibration import error_at_the_sun, record_blind
from sunahead.calibration.places import Place
from sunahead.calibration.position_fit import WrongClockError, WrongPositionError
from sunahead.calibration.recorded import calibrate_recording
from sunahead.calibration.solve import solve
from sunahead.calibration.track import Track
from sunahead.config.site import Location, Site
from sunahead.config.site_file import load_site
from sunahead.core.errors import InputError
from sunahead.imaging.lens import PROJECTIONS, Lens
from sunahead.recording.reader import open_recording
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable
from tests.support.commands import refusal, succeeds
from tests.support.sites import ATHENS, MORNING, SITE_TEXT

TIMES = MORNING + 600 * np.arange(50)
PLACE = Place.of(ATHENS.location)
SUNNY = {
    "equidistant": 2,
    "equisolid": 5,
    "stereographic": 27,
    "orthographic": 7,
    "rectilinear": 21,
}


@pytest.fixture(scope="module")
def table():
    return SunTable(ATHENS)


def directions(table, times):
    return np.array([(sun.apparent_zenith, sun.azimuth) for sun in map(table.sun, times)]).T


def without_geometry(source, folder):
    text = re.sub(r"(?s)(?<=\[camera\]).*?(?=\n\[)", "\n", (source / "site.toml").read_text())
    (folder / "site.toml").write_text(text)
    (folder / "frames").symlink_to(source / "frames")
    return folder


@given(
    st.sampled_from(list(PROJECTIONS)),
    st.tuples(st.floats(400, 600), st.floats(400, 600)),
    st.floats(150, 500),
    st.floats(0, 360),
    st.booleans(),
)
def test_any_lens_is_recovered_from_its_track_among_outliers(
    table, projection, center, focal_length, north, mirrored
):
    zenith, azimuth = directions(table, TIMES)
    x, y = Lens(projection, (1000, 1000), center, focal_length, north, mirrored).to_pixel(
        zenith, azimuth
    )
    x[::4], y[::4] = np.random.default_rng(0).uniform(0, 1000, (2, 13))
    track = Track((1000, 1000), TIMES, zenith, azimuth, x + 1j * y, np.ones(50))
    lens = track.candidates()[0].lens
    assert (lens.projection, lens.mirrored) == (projection, mirrored)
    assert (*lens.center, lens.focal_length) == pytest.approx((*center, focal_length), abs=0.5)
    assert abs((lens.north - north + 180) % 360 - 180) < 0.2


@pytest.mark.parametrize("scatter", [0, 0.01, 3, 300])
@pytest.mark.parametrize("times", [TIMES, TIMES[:1].repeat(50)], ids=["a day", "a stopped clock"])
def test_spots_that_are_not_the_sun_are_refused(table, scatter, times):
    x, y = np.random.default_rng(0).normal(400, scatter, (2, 50))
    track = Track((1000, 1000), times, *directions(table, times), x + 1j * y, np.ones(50))
    with pytest.raises(InputError, match="too little"):
        solve(track, (500 + 500j, 480.0), PLACE)


@given(st.integers(-3600, 3600))
def test_a_track_moved_east_is_where_the_sun_later_is(table, seconds):
    track = Track((9, 9), TIMES, *directions(table, TIMES), np.zeros(50), np.ones(50))
    later = track.moved(PLACE, Place(37.97, 23.73 + seconds / 240))
    lens = Lens("equidistant", (9, 9), (0, 0), 180 / np.pi)
    expected = lens.to_pixel(*directions(table, TIMES + seconds))
    np.testing.assert_allclose(lens.to_pixel(later.zenith, later.azimuth), expected, atol=0.1)


@pytest.mark.parametrize("projection", SUNNY)
def test_five_hours_of_any_projection_calibrate_to_a_pixel(projection, tmp_path):
    record_blind(tmp_path, world := World(SUNNY[projection]), hours=5)
    result = calibrate_recording(open_recording(tmp_path))
    assert world.site.camera.projection == projection
    assert error_at_the_sun(world, result.calibration.lens) < 1
    if world.mask is not None:
        assert (result.mask == world.mask).mean() > 0.95


def test_stanford_calibrates_to_its_site_file(recordings, tmp_path):
    source, out = without_geometry(recordings / "stanford", tmp_path), tmp_path / "new/park.toml"
    assert not load_site(source / "site.toml").camera.calibrated
    report = json.loads(succeeds("calibrate", source, "--out", out, "--json"))
    found, stated = (load_site(path) for path in (out, recordings / "stanford/site.toml"))
    assert (found.camera.projection, found.camera.mirrored) == ("equidistant", False)
    assert np.hypot(*np.subtract(found.camera.center, stated.camera.center)) < 2
    assert found.camera.focal_length == pytest.approx(stated.camera.focal_length, abs=2)
    assert found.camera.north == pytest.approx(stated.camera.north, abs=2)
    assert (found.plant, found.camera.mask) == (stated.plant, "park-mask.png")
    assert 0 < report["error_px"] < 2
    assert cv2.imread(report["picture"]).shape[1] == 640


def test_a_real_wrong_clock_is_reported_as_about_an_hour(recordings, tmp_path):
    source = without_geometry(recordings / "stanford-wrong-clock", tmp_path)
    message = refusal("calibrate", source, "--out", tmp_path / "out.toml")
    assert re.search(r"clock looks wrong.* [5-7]\d minutes \(about an hour\) too early", message)
    assert not (tmp_path / "out.toml").exists()


def test_a_clock_in_the_wrong_zone_is_measured_and_can_be_corrected(tmp_path):
    record_blind(tmp_path, world := World(2), hours=6, late=3 * 3600)
    with pytest.raises(WrongClockError, match="too late") as raised:
        calibrate_recording(open_recording(tmp_path))
    assert raised.value.minutes == pytest.approx(-180, abs=5)
    lens = calibrate_recording(open_recording(tmp_path), -3 * 3600).calibration.lens
    assert error_at_the_sun(world, lens) < 1


@pytest.mark.parametrize(("seed", "hours"), [(10, 24), (2, 1)], ids=["overcast", "one hour"])
def test_too_little_sun_is_said_and_nothing_is_written(seed, hours, tmp_path):
    record_blind(tmp_path / "frames", World(seed), hours)
    assert "seen too little" in refusal("calibrate", tmp_path / "frames", "--out", tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_an_existing_site_file_keeps_all_but_its_geometry(tmp_path):
    record_blind(tmp_path / "frames", world := World(2), hours=5)
    text = (
        f'{SITE_TEXT}\n[CAMERA]  # on the roof\nSource = "picamera2"\nNORTH = 1\nmask = "own.png"\n'
    )
    (out := tmp_path / "site.toml").write_text(text, encoding="utf-16")
    before = shutil.copy(out, tmp_path / "before")
    succeeds("calibrate", tmp_path / "frames", "--out", out)
    camera = load_site(out).camera
    assert (camera.source, camera.mask) == ("picamera2", "own.png")
    assert camera.north == pytest.approx(world.site.camera.north, abs=1)
    assert "# on the roof" in out.read_text()
    assert (tmp_path / "site.toml.earlier-1").read_bytes() == before.read_bytes()


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ((-37.97, 23.73), "latitude = 37.97 and longitude = 23.73 would fit, as if the latitude"),
        ((23.73, 37.97), "swapped"),
        ((3.797, 23.73), "decimal point"),
        ((57.97, 23.73), "about latitude = 38 and longitude = 24"),
    ],
)
def test_a_wrong_latitude_is_named_whatever_is_said_of_the_clock(table, typed, words):
    lens = Lens("equisolid", (1000, 1000), (500, 500), 340, 70, False)
    x, y = lens.to_pixel(*directions(table, TIMES))
    wrong = SunTable(Site(Location("a", *typed)))
    track = Track((1000, 1000), TIMES, *directions(wrong, TIMES), x + 1j * y, np.ones(50))
    for trust_clock in (False, True):
        with pytest.raises(WrongPositionError, match=words):
            solve(track, (500 + 500j, 480.0), Place(*typed), trust_clock=trust_clock)


def test_no_clock_offset_writes_the_geometry_of_a_wrong_longitude(tmp_path):
    record_blind(tmp_path / "frames", world := World(2), hours=5)
    site_file, true = tmp_path / "frames/site.toml", world.site.location.longitude
    site_file.write_text(
        re.sub("longitude = .*", f"longitude = {true - 20}", site_file.read_text())
    )
    command = "calibrate", tmp_path / "frames", "--out", tmp_path / "o"
    message = refusal(*command, "--clock-offset", "0")
    suggested = re.search(r"position looks wrong.*longitude = (\S+) would fit", message)
    assert float(suggested[1]) == pytest.approx(true, abs=2)
    assert not (tmp_path / "o").exists()

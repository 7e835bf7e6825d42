from functools import cache

import cv2
import numpy as np
import pytest

from benchmarks.cloud_map import CAMERA_CHANGES, agreement, darkened
from benchmarks.labelled_skies import arm_skies
from sunahead.imaging.clear_sky_library import ClearSkyLibrary
from sunahead.imaging.cloud_features import VIEW_STEP, cloud_features
from sunahead.imaging.cloud_map import cloud_map, cover, shows_sky
from sunahead.imaging.decoding import decode_frame
from sunahead.imaging.view import Viewer, directions
from sunahead.recording.reader import open_recording
from sunahead.simulation.world import World
from sunahead.solar.sun import Sun
from sunahead_training.starting_weights.measured_skies import measured_skies


@cache
def simulated_skies():
    """Return views of eight sites that were not fitted to, with the sun and the true cloud."""
    skies = []
    for seed in range(8):
        world = World(seed, hard=seed % 2 > 0)
        minute = int(world.daylight(world.first_day, 15)[60])
        sun, frame = world.sun.sun(minute), decode_frame(world.frame(minute))
        pixels = Viewer(world.site.camera, world.mask).view(frame, sun, "sun").pixels
        skies.append((pixels, sun, world.optical_depth(minute, *directions("sun", sun)[:2]) > 0.12))
    return skies


def test_cloud_cover_follows_the_simulators_own():
    misses = []
    for pixels, sun, truth in simulated_skies():
        clouds = cloud_map(pixels, sun)
        misses.append(abs(clouds.cover - cover(truth, clouds.sky, directions("sun", sun)[0])))
    assert np.mean(misses) < 0.12


@pytest.mark.parametrize("change", CAMERA_CHANGES)
def test_exposure_and_tint_hardly_change_the_cover(change):
    gains, moved = np.diag([*CAMERA_CHANGES[change], 1]), []
    for pixels, sun, _ in simulated_skies():
        changed = cv2.transform(pixels, gains)
        moved.append(abs(cloud_map(changed, sun).cover - cloud_map(pixels, sun).cover))
    assert np.mean(moved) < 0.05


@pytest.mark.parametrize("seed", range(20))
def test_any_view_that_shows_sky_gives_probabilities(seed):
    rng, library = np.random.default_rng(seed), ClearSkyLibrary()
    sun = Sun(rng.uniform(0, 95), rng.uniform(0, 360))
    pixels = rng.integers(0, 256, (128, 128, 4) if seed % 2 else 4, np.uint8)
    shown = np.zeros((128, 128, 1), np.uint8)
    shown[rng.integers(100) :, rng.integers(100) :] = 1
    if seed % 4 == 0:  # These stripes miss every sampled row.
        shown[::3] = 0
    pixels = pixels * shown
    assert shows_sky(pixels)
    for clouds in (cloud_map(pixels, sun), *(cloud_map(pixels, sun, library) for _ in range(2))):
        assert 0 <= clouds.cover <= 1
        assert ((clouds.cloud >= 0) & (clouds.cloud <= clouds.sky)).all()


def test_a_streak_of_cloud_between_the_classified_rows_shows():
    pixels, sun, _ = min(simulated_skies(), key=lambda sky: sky[2].mean())
    streaked = pixels.copy()
    streaked[45, 73:86, :3] = 230, 200, 170  # This is redder than the glare there.
    before, after = (cloud_map(one, sun).cloud[44:47, 73:86].mean(1) for one in (pixels, streaked))
    assert after[1] > 10 * before[1]
    assert after[::2] == pytest.approx(before[::2])


def test_an_overcast_is_cloud_up_to_the_edge_of_an_obstacle():
    pixels = np.full((128, 128, 4), 150, np.uint8)
    pixels[:, 22:29] = 0
    cloud = cloud_map(pixels, Sun(30, 180)).cloud[40:90]
    assert cloud[:, [21, 29]].min() > 0.9
    assert not cloud[:, 22:29].any()


def test_the_cloud_map_agrees_with_a_real_instrument(recordings):
    shares = agreement(arm_skies(recordings / "arm-cumulus", every=3))
    assert shares["agreement, counting pixels outside the view as wrong"] >= 0.88
    assert shares["balanced accuracy"] >= 0.95


def test_measured_hours_read_as_overcast_or_clear_even_when_dark(recordings):
    recording, rng = open_recording(recordings / "stanford-2min"), np.random.default_rng(0)
    viewer, covers = Viewer(recording.site.camera), {"overcast": [], "clear": []}
    for sky in list(measured_skies(recording))[::5]:
        if (sky.date, sky.condition) in {("2017-05-24", "overcast"), ("2017-05-20", "clear")}:
            for rgb in (sky.rgb, darkened(sky.rgb, rng.uniform(20, 50), rng)):
                pixels = viewer.view(rgb, sky.sun, "sun").pixels
                covers[sky.condition].append(cloud_map(pixels, sky.sun).cover)
    assert min(covers["overcast"]) >= 0.9
    assert np.mean(covers["clear"]) < 0.05


def corrected(library, step, colour=(70, 110, 190), odds=-6.0, smudge_odds=None):
    """Give the library a plain sky, and return its map at a fixed smudge and elsewhere."""
    sun = Sun(40, 90 + 3 * step % 180)
    zenith, azimuth, _ = directions("sun", sun)
    sky = zenith < 85
    features = cloud_features(np.uint8([*colour, 0]) * sky[..., None], sun)
    off_smudge = np.hypot(zenith - 50, 0.77 * (azimuth - 120))[::VIEW_STEP, ::VIEW_STEP]
    log_odds = np.where(off_smudge < 8, smudge_odds or odds, odds).astype(np.float32)
    cloud = library.correct(features, log_odds, sun)
    return cloud[off_smudge < 4].mean(), cloud[features.sky & (off_smudge > 15)].mean()


@pytest.fixture
def taught():
    library = ClearSkyLibrary()
    for step in range(60):
        corrected(library, step, smudge_odds=4.0)
    return library


def test_a_new_library_is_small_and_empty_and_changes_nothing():
    library, (pixels, sun, _) = ClearSkyLibrary(), simulated_skies()[0]
    arrays = library.learned()
    assert all(name.startswith("camera.") and not one.any() for name, one in arrays.items())
    assert sum(one.size for one in arrays.values()) < 6000
    assert cloud_map(pixels, sun, library).cloud == pytest.approx(cloud_map(pixels, sun).cloud)


def test_a_smudge_takes_on_the_sky_around_it(taught):
    assert corrected(ClearSkyLibrary(), 0, smudge_odds=4.0)[0] > 0.9
    assert corrected(taught, 0, smudge_odds=4.0)[0] < 0.1
    assert corrected(taught, 1, (150, 150, 150), odds=6.0, smudge_odds=-4.0)[0] > 0.9


def test_a_doubtful_sky_is_settled_by_the_clear_skys_colour(taught):
    assert corrected(taught, 0, (110, 130, 180), odds=0.0)[1] > 0.75
    assert corrected(taught, 1, (35, 55, 95), odds=0.0)[1] < 0.4


def test_overcast_teaches_nothing_and_erases_nothing(taught):
    before = {name: one.copy() for name, one in taught.learned().items()}
    for step in range(60):
        assert corrected(taught, step, (150, 150, 150), odds=4.0)[1] > 0.95
    assert all((one == before[name]).all() for name, one in taught.learned().items())


def test_faster_frames_teach_no_more():
    once, often = ClearSkyLibrary(), ClearSkyLibrary()
    for library in (once, often, often, often):
        corrected(library, 0)
    assert once.learned()["camera.dirt"].any()
    assert (once.learned()["camera.dirt"] == often.learned()["camera.dirt"]).all()


def test_restoring_the_arrays_restores_the_correction(taught):
    restored = ClearSkyLibrary()
    corrected(restored, 0, odds=6.0)  # What it looked up for this sun must not outlast the arrays.
    for name, array in restored.learned().items():
        array[:] = taught.learned()[name]
    assert corrected(restored, 0, smudge_odds=4.0) == corrected(taught, 0, smudge_odds=4.0)

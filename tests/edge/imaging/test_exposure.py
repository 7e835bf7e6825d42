from dataclasses import replace

import cv2
import numpy as np
import pytest

from sunahead.core.frame import Frame
from sunahead.imaging.exposure import is_worth_matching, match_exposure, stored_exposure
from sunahead.imaging.reduced import frame_from
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.recording.recorder import _with_exposure
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable

JPEG = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes()


def photograph(light):
    """Apply the sRGB curve of IEC 61966-2-1, above its linear foot."""
    return np.round(255 * (1.055 * np.minimum(light, 1) ** (1 / 2.4) - 0.055)).astype(np.uint8)


@pytest.mark.parametrize(
    "other", [{"exposure_us": 100}, {"exposure_us": 400}, {"exposure_us": 100, "gain": 4.0}]
)
def test_a_frame_is_scaled_to_the_reference_exposure(other):
    light = np.linspace(0.05, 0.45, 48).reshape(4, 4, 3)
    light[0, 0] = 1000  # This is the sun.
    taken = photograph(light * other["exposure_us"] * other.get("gain", 1) / 200)
    matched = match_exposure(taken, other, {"exposure_us": 200, "gain": 1.0})
    np.testing.assert_allclose(matched, photograph(light).astype(float), atol=4)


@pytest.mark.parametrize(
    "other", [None, {}, {"exposure_us": 0}, {"exposure_us": [1.0]}, {"exposure_us": 1e5}]
)
def test_an_unknown_or_distant_exposure_changes_nothing(other):
    rgb = np.full((2, 2, 3), 90, np.uint8)
    assert match_exposure(rgb, other, {"exposure_us": 200}) is rgb
    assert match_exposure(rgb, {"exposure_us": 200}, other) is rgb


def test_the_recorders_comment_is_read_back_and_damage_to_it_is_survived():
    exposure = {"exposure_us": 200, "gain": 1.5, "colour_gains": [1.8, 1.6]}
    stored = _with_exposure(Frame(0, np.zeros((8, 8, 3), np.uint8), JPEG, exposure))
    assert stored_exposure(stored) == exposure
    assert stored_exposure(JPEG) is None
    rng = np.random.default_rng(0)
    for _ in range(500):
        damaged = bytearray(stored[: rng.integers(1, 200)])
        damaged[rng.integers(len(damaged))] = rng.integers(256)
        assert isinstance(stored_exposure(bytes(damaged)), dict | None)


@pytest.mark.parametrize(
    ("before_us", "after_us", "restarts"), [(200, 150, False), (200, 50, False), (12, 150, True)]
)
def test_a_change_is_bridged_unless_it_corrects_a_useless_exposure(
    model, before_us, after_us, restarts
):
    world = World(7)
    nowcaster = ManagedNowcaster(world.site, SunTable(world.site), model, None)
    start = int(world.daylight(world.first_day, 40)[0])
    for number, used in enumerate([before_us] * 5 + [after_us]):
        minute = start + 60 * number
        data = next(filter(None, (world.frame(minute - early) for early in range(3, 20))))
        frame = frame_from(minute - 3, data, world.site.camera, {"exposure_us": used})
        rgb = (frame.rgb * (used / 200) ** (1 / 2.2)).astype(np.uint8)
        nowcaster.receive_frame(minute, replace(frame, rgb=rgb))
        forecast = nowcaster.index_forecast(minute)
        assert forecast.frame_at == frame.time
    assert ("warming_up" in forecast.flags) == restarts


@pytest.mark.parametrize(
    ("level", "old_us", "worth"),
    # At four times the light a grey level is 1.88 times as high, and at a quarter 0.53 times.
    [(120, 400, True), (150, 400, False), (200, 25, True), (100, 25, False), (250, 200, True)],
)
def test_a_far_exposure_is_kept_to_only_while_it_shows_the_sky(level, old_us, worth):
    rgb = np.full((16, 16, 3), level, np.uint8)
    assert is_worth_matching(rgb, {"exposure_us": 100}, {"exposure_us": old_us}) is worth
    assert is_worth_matching(rgb, None, {"exposure_us": old_us})

"""The wind from cross-correlation, and the label-free score, on planes that move as we say."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunahead.motion.correlation import CorrelationTracker
from sunahead.motion.predictability import HORIZONS, Predictability
from sunahead.motion.sky_plane import HALF_WIDTH, PIXEL, SIDE, SkyPlane
from sunahead.simulation.clouds import noise_texture

TEXTURE = noise_texture(np.random.default_rng(0))
AXIS = (np.arange(SIDE, dtype=np.float32) + 0.5) * PIXEL - HALF_WIDTH
EAST, NORTH = np.meshgrid(AXIS, AXIS)
DIRT = np.random.default_rng(1).uniform(0.8, 1, (SIDE, SIDE)).astype(np.float32)


def plane(seconds, east, north, exposure=1.0):
    """Cloud that has moved so many cloud heights, behind a dirty dome."""
    x, y = np.float32(12 * (EAST - east)), np.float32(12 * (NORTH - north))
    cloud = np.tanh(cv2.remap(TEXTURE, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP))
    red, blue = exposure * DIRT * (110 + 50 * cloud), exposure * DIRT * (170 + 10 * cloud)
    return SkyPlane(seconds, red, blue, np.ones_like(red))


def unrelated(seconds):
    return plane(seconds, *np.random.default_rng(seconds).uniform(-40, 40, 2))


@settings(max_examples=15)
@given(st.floats(0.3, 2.5), st.floats(0, 2 * np.pi), st.sampled_from([15, 30]), st.floats(0.25, 1))
def test_a_fast_wind_is_found_through_dirt_at_any_exposure(speed, angle, interval, exposure):
    tracker, wind = CorrelationTracker(), speed * np.array([np.sin(angle), np.cos(angle)])
    for seconds in range(0, 480, interval):
        tracker.add(plane(seconds, *(wind * seconds / 60), exposure))
    half_a_pixel_a_frame = PIXEL / 2 * 60 / interval
    assert tracker.best_velocity() == pytest.approx(tuple(wind), abs=half_a_pixel_a_frame)
    assert tracker.confidence(*wind) > max(0.5, tracker.confidence(*-wind))


def test_unrelated_frames_give_no_wind_any_confidence():
    tracker = CorrelationTracker()
    for seconds in range(0, 900, 30):
        tracker.add(unrelated(seconds))
    assert tracker.confidence(*tracker.best_velocity()) < 0.1


def predictability(frames, wind):
    learner = Predictability(keep_score=True)
    for frame in frames:
        learner.add(frame, wind)
    ours, persistence = learner.squared_errors[HORIZONS.index(2)]
    return learner.at(np.array([2.0]))[0].item(), 1 - np.sqrt(ours / persistence)


def test_a_frozen_sky_is_predictable_with_its_wind_and_not_with_another():
    frames = [plane(60 * minute, 0.3 * minute, 0) for minute in range(40)]
    explained, skill = predictability(frames, (0.3, 0))
    assert explained > 0.7 and skill > 0.5
    assert predictability(frames, (0, 0.6))[0] < 0.3


def test_unrelated_frames_are_no_more_predictable_than_their_mean():
    explained, skill = predictability([unrelated(60 * minute) for minute in range(60)], (0.3, 0))
    assert explained < 0.1
    # Persistence has twice the variance of the mean, when frames are independent.
    assert skill == pytest.approx(1 - np.sqrt(0.5), abs=0.06)

import cv2
import numpy as np
import pytest

from sunahead.imaging.decoding import read_frame
from sunahead.imaging.frame_check import FrameCheck
from sunahead.recording.reader import open_recording

SPOILED = {
    "frame_dark": lambda rgb: rgb // 20,
    "frame_blown_out": lambda rgb: cv2.convertScaleAbs(rgb, alpha=8),
    "frame_blurred": lambda rgb: cv2.GaussianBlur(rgb, (0, 0), len(rgb) / 30),
}


def frames(recording, step):
    return [read_frame(files[0].path) for files in list(recording.frames.values())[::step]]


@pytest.mark.parametrize("name", ["arm-cumulus", "arm-clear", "stanford"])
def test_real_frames_are_fit(recordings, name):
    recording = open_recording(recordings / name)
    check = FrameCheck(recording.site.camera, recording.mask)
    assert {check.fault(rgb) for rgb in frames(recording, 7)} == {None}


@pytest.mark.parametrize("flag", SPOILED)
def test_a_spoiled_real_frame_is_flagged(recordings, flag):
    recording = open_recording(recordings / "arm-cumulus")
    check = FrameCheck(recording.site.camera, recording.mask)
    assert {check.fault(SPOILED[flag](rgb)) for rgb in frames(recording, 30)} == {flag}


def test_a_frozen_picture_is_flagged_though_its_clock_runs_or_its_buffers_go_round(simulated):
    recording = open_recording(simulated)
    check, pictures = FrameCheck(recording.site.camera, recording.mask), frames(recording, 1)[:3]
    assert [check.fault(rgb) for rgb in pictures] == [None] * 3
    for number, rgb in enumerate(pictures):
        stamped = cv2.putText(np.copy(rgb), f"12:0{number}", (2, 12), 0, 0.4, (255, 255, 255))
        assert check.fault(stamped) == "frame_frozen"


def without_colour(rgb):
    return cv2.cvtColor(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)


def test_a_greyscale_camera_is_told_from_a_dark_one_that_has_lost_its_colour(simulated):
    recording = open_recording(simulated)
    check, rgb = FrameCheck(recording.site.camera, recording.mask), frames(recording, 30)[0]
    grey = cv2.normalize(without_colour(rgb), None, 0, 255, cv2.NORM_MINMAX)
    captioned = cv2.putText(np.copy(grey), "12", (2, 12), 0, 0.4, (255, 0, 0))
    pictures = rgb, grey // 5, grey, captioned, grey // 5, rgb
    assert [check.is_greyscale(one) for one in pictures] == [False, False, True, True, True, False]


def test_a_night_mode_with_traces_of_colour_is_greyscale(simulated):
    recording, rng = open_recording(simulated), np.random.default_rng(0)
    check, rgb = FrameCheck(recording.site.camera, recording.mask), frames(recording, 30)[0]
    planes = rng.integers(127, 130, rgb.shape, np.uint8)  # Both chroma planes are off by up to 1.
    planes[..., 0] = cv2.normalize(without_colour(rgb), None, 0, 255, cv2.NORM_MINMAX)[..., 0]
    assert check.fault(cv2.cvtColor(planes, cv2.COLOR_YCrCb2RGB)) == "frame_greyscale"


def test_a_real_overcast_is_not_greyscale(recordings):
    recording = open_recording(recordings / "stanford-2min")
    check = FrameCheck(recording.site.camera, recording.mask)
    overcast = frames(recording, 1)[300:345]
    assert not any(check.is_greyscale(rgb // dimming) for rgb in overcast for dimming in (1, 5))
    assert all(check.is_greyscale(without_colour(rgb)) for rgb in overcast)

"""A mistyped position. The light comes from pvlib, or the simulator, at the true place."""

import json
import struct
from types import SimpleNamespace

import cv2
import numpy as np
import pandas as pd
import pvlib
import pytest
from jinja2 import Template
from msgspec.structs import replace

import sunahead
from sunahead.config.control import ControlSettings
from sunahead.config.site import Camera, Location
from sunahead.core.flags import FLAGS
from sunahead.core.frame import Frame
from sunahead.core.reading import Reading
from sunahead.core.times import to_datetime
from sunahead.daemon.health import compose_health
from sunahead.imaging.decoding import decode_frame
from sunahead.outputs.home_assistant import discovery
from sunahead.outputs.registers import registers
from sunahead.pipeline.cycle import Cycle
from sunahead.pipeline.engine import Engine
from sunahead.pipeline.nowcaster import ManagedNowcaster
from sunahead.pipeline.position import PositionCheck
from sunahead.pipeline.state_file import StateFile
from sunahead.simulation.camera import SimulatedCamera
from sunahead.simulation.world import World
from sunahead.solar.sun import SunTable
from sunahead.web.metrics import metrics
from tests.support.sites import ATHENS, WITH_PLANT, feed_values, sensor_engine

JUNE, DECEMBER = 1780272000, 1797033600  # 00:00Z on 2026-06-01 and on 2026-12-12
GOLDEN, NO_SIGN = (39.74, -105.18), (39.74, 105.18)
NOON = JUNE + 19 * 3600  # In Golden
PLACE = (37.97, 23.73)
WORLD = World(37)


def at(place, site=ATHENS):
    return replace(site, location=Location("a", *place, 100.0))


def clear_ghi(place, start, minutes):
    times = pd.to_datetime(start + 60 * np.arange(minutes), unit="s", utc=True)
    return (
        pvlib.location.Location(*place).get_clearsky(times, "haurwitz")["ghi"].to_numpy(copy=True)
    )


def suspected(site, values, start, quantity="ghi", every=1, track_fits=None):
    """Return the verdict of each minute. A slow sensor sends the mean since its last reading.

    `track_fits` is what a camera says of the sun's track at 09:00Z each day.
    """
    check, verdicts = PositionCheck(SunTable(site)), []
    for index in range(len(values)):
        minute, mean = start + 60 * index, values[max(index - every + 1, 0) : index + 1].mean()
        check.step(minute, [] if index % every else [Reading(minute, quantity, float(mean))])
        if track_fits is not None and minute % 86400 == 9 * 3600:
            check.add_track(fits=track_fits)
        verdicts.append(check.reason is not None)
    return np.array(verdicts)


@pytest.mark.parametrize("reading", [{"ghi": 700.0}, {"power_kw": 21.0}])
def test_the_first_forecast_of_a_bright_night_is_doubted_everywhere(reading):
    site = replace(at(NO_SIGN, WITH_PLANT), control=ControlSettings(0.1))
    nowcaster, forecasts = sunahead.Nowcaster(site), []
    for minute in map(to_datetime, range(NOON, NOON + 1200, 60)):
        nowcaster.add_reading(minute, **reading)
        forecasts.append(nowcaster.forecast(minute))
    for forecast in forecasts:
        assert forecast.flags[:2] == ("position_suspect", "setpoint_fallback")
        assert (forecast.ghi_p10[0], forecast.ghi[0], forecast.ghi_p90[0]) == (0, 700, 1200)
        assert (forecast.power_kw_p10[0], forecast.power_kw[0]) == (0, 21)
        assert not any(forecast.ghi_floor + forecast.power_kw_floor)
    assert forecasts[-1].control.setpoint_kw == (6 if "ghi" in reading else 18)


@pytest.mark.parametrize("flag", ["position_suspect", "plant_suspect"])
def test_a_doubted_forecast_is_not_valid_on_modbus_and_its_flags_say_why(flag):
    nowcaster = sunahead.Nowcaster(WITH_PLANT)
    forecast = replace(nowcaster.forecast(to_datetime(JUNE + 36000)), flags=(flag,))
    for block in (0, 400, 800):
        _, valid, _, _, quality, _, flags, _, _, *values = struct.unpack_from(
            ">6H3I34f", registers(forecast, 1, 1), block
        )
        assert (valid, quality, flags) == (0, 0, 1 << FLAGS.index(flag))
        assert np.isnan(values).all()


@pytest.mark.parametrize(("flag", "valid"), [("position_suspect", 0), ("frame_dark", 1)])
def test_the_metrics_and_home_assistant_tell_a_doubted_forecast(flag, valid):
    forecast = replace(sunahead.Nowcaster(ATHENS).forecast(to_datetime(JUNE)), flags=(flag,))
    health = compose_health(sensor_engine(), JUNE, forecast)
    snapshot = SimpleNamespace(
        health=health, valid_forecast=forecast, age=lambda: 1, broker_trouble=None
    )
    text = metrics("a", snapshot).decode()
    assert f'sunahead_forecast_valid{{site="a"}} {valid}.0' in text
    assert ("sunahead_forecast_ghi" in text) == valid
    (config,) = map(json.loads, discovery(ATHENS).values())
    template = Template(config["components"]["doubted"]["value_template"])
    assert template.render(value_json=forecast.to_dict()) == ("OFF" if valid else "ON")


def test_it_lasts_through_agreeing_hours_and_a_restart_and_nothing_is_learned(tmp_path):
    site, ghi = at(NO_SIGN, WITH_PLANT), clear_ghi(GOLDEN, NOON, 420)
    with StateFile(tmp_path / "state.json", first := sensor_engine(site)):
        feed_values(first, ghi[:15], NOON)
    with StateFile(tmp_path / "state.json", second := sensor_engine(site)):
        forecasts = feed_values(second, ghi[330:], NOON + 330 * 60)
    assert forecasts[0].clear.ghi[0] > ghi[330] > 200
    assert all(forecast.flags == ["position_suspect"] for forecast in forecasts)
    assert [name for name, array in second.learned().items() if array.any()] == [
        "position.evidence"
    ]
    assert "latitude and longitude" in compose_health(second, NOON, None).position.detail


@pytest.mark.parametrize(
    ("stated", "start", "hours"),
    [
        ((37.97, -23.73), JUNE, 5),
        ((23.73, 37.97), JUNE, 17),
        ((37.97, 2.373), JUNE, 5),
        ((-37.97, 23.73), JUNE, 5),
        ((-37.97, 23.73), DECEMBER, 16),
    ],
    ids=["sign", "swap", "digit", "hemisphere in summer", "hemisphere in winter"],
)
@pytest.mark.parametrize("every", [1, 15])
def test_each_slip_is_found_on_the_first_day_and_stays(stated, start, hours, every):
    verdicts = suspected(at(stated), clear_ghi(PLACE, start, 2000), start, every=every)
    assert verdicts[hours * 60 :].all()


def test_a_meter_needs_two_short_days():
    power = 0.03 * clear_ghi(PLACE, DECEMBER, 2880)
    verdicts = suspected(at((-37.97, 23.73), WITH_PLANT), power, DECEMBER, "power_kw")
    assert not verdicts[:2300].any()
    assert verdicts[2400:].all()


@pytest.mark.parametrize("place", [PLACE, (78.2, 15.6), (-77.8, 166.7), (66.0, 25.0), (0, 179.9)])
@pytest.mark.parametrize(("start", "offset", "every"), [(JUNE, 20, 15), (DECEMBER, -8, 1)])
def test_offsets_twilight_slow_means_and_polar_days_raise_nothing(place, start, offset, every):
    ghi = 1.4 * clear_ghi(place, start, 1500) + offset + np.random.default_rng(0).random(1500)
    assert not suspected(at(place), ghi, start, every=every).any()


@pytest.mark.parametrize("fault", ["snow", "trip", "curtailed", "dull", "frozen"])
def test_a_plants_own_faults_are_not_a_wrong_position(fault):
    days = 0.03 * clear_ghi(PLACE, JUNE, 2880).reshape(2, -1)
    if fault == "snow":  # It melts each morning.
        days *= np.clip((np.arange(1440) - 420) / 90, 0, 1)
    elif fault == "trip":
        days[:, 700:] = 0
    elif fault == "curtailed":
        days[days < 15] = 0
    elif fault == "dull":
        days = np.where(days > 10, 0.03 * days, 0)
    else:
        days[0, 700:] = days[1] = days[0, 700]
    assert not suspected(at(PLACE, WITH_PLANT), days.ravel(), JUNE, "power_kw").any()


def with_battery():
    """Return three days of a meter from midnight UTC. It gives 4 kW from 16:00Z to 21:00Z."""
    days = 0.03 * clear_ghi(PLACE, JUNE, 3 * 1440).reshape(3, -1)
    days[:, 960:1260] += 4 + np.random.default_rng(0).random(300)
    return days


@pytest.mark.parametrize("every", [1, 15])
def test_a_battery_behind_the_meter_costs_at_most_the_first_whole_day(every):
    from_noon = with_battery().ravel()[600:]
    verdicts = suspected(at(PLACE, WITH_PLANT), from_noon, JUNE + 36000, "power_kw", every)
    _, second, third = np.append(np.zeros(600, bool), verdicts).reshape(3, -1)
    assert second[:960].all()
    assert not third[:1020].any()
    assert third[1140:1260].all()  # While the meter shows power, no zero is published as valid.


def test_a_battery_costs_nothing_once_the_sun_has_been_seen_in_place():
    site = at(PLACE, WITH_PLANT)
    assert not suspected(site, with_battery().ravel(), JUNE, "power_kw", track_fits=True).any()


@pytest.mark.parametrize(("track_fits", "doubted"), [(None, True), (True, False)])
def test_a_meter_of_exports_has_short_days_which_the_sun_in_place_excuses(track_fits, doubted):
    exports = np.maximum(0.03 * clear_ghi(PLACE, JUNE, 2 * 1440) - 8, 0)
    verdicts = suspected(at(PLACE, WITH_PLANT), exports, JUNE, "power_kw", 5, track_fits)
    assert verdicts.any() == doubted


def test_a_sun_that_has_since_gone_far_off_excuses_the_meter_no_more():
    check = PositionCheck(SunTable(at(NO_SIGN, WITH_PLANT)))
    check.add_track(fits=True)  # At an equinox, a mirrored lens fits the wrong hemisphere.
    check.add_track(fits=False)
    check.step(NOON, [Reading(NOON, "power_kw", 21.0)])
    assert "the meter has read power" in check.reason


@pytest.mark.parametrize("longitude", [-23.73, 50, 170, -156])
def test_a_meter_with_an_offset_at_a_wrong_longitude_is_not_taken_for_a_battery(longitude):
    power = 0.03 * clear_ghi(PLACE, JUNE, 3 * 1440) + 0.1
    verdicts = suspected(at((PLACE[0], longitude), WITH_PLANT), power, JUNE, "power_kw", 5)
    assert verdicts[1440:].all()


@pytest.mark.parametrize(("stated", "stays"), [(PLACE, False), ((-37.97, 23.73), True)])
def test_a_misplaced_sun_is_the_cameras_fault_once_the_sensors_day_has_fitted(stated, stays):
    power = 0.03 * clear_ghi(PLACE, JUNE, 2 * 1440)
    verdicts = suspected(at(stated, WITH_PLANT), power, JUNE, "power_kw", track_fits=False)
    assert verdicts[540:780].all()
    assert set(verdicts[1440 + 540 :]) == {stays}


def test_a_camera_that_is_a_little_off_under_a_bright_moon_is_not_misplaced(sky):
    check = PositionCheck(SunTable(ATHENS))
    check.step(JUNE, [], Frame(JUNE, sky))
    for minute in range(JUNE + 6 * 3600, JUNE + 7 * 3600, 60):
        check.step(minute, [])
        check.add_camera(minute, ["camera_moved"], None)
    assert check.reason is None


def test_what_is_scored_of_a_doubted_forecast_is_what_was_published():
    dawn = JUNE + 3 * 3600 + 20 * 60
    (issued,) = feed_values(sensor_engine(), [700.0], dawn)
    assert issued.flags == ["position_suspect"]
    indices = np.array([issued.low, issued.clearsky_index, issued.high])
    np.testing.assert_allclose(
        indices * issued.clear.ghi[1:], np.outer([0, 700, 1200], np.ones(15))
    )


def test_night_in_the_computed_day_is_doubted_until_the_position_has_stood_for_a_day():
    night = suspected(at(NO_SIGN), np.full(30, -2.0), NOON + 10 * 3600)
    assert night.tolist() == [False] * 14 + [True] * 16
    ghi = clear_ghi(PLACE, JUNE, 2200)
    ghi[1600:] = -2  # Snow, on the second day
    assert not suspected(ATHENS, ghi, JUNE).any()


def test_a_glitch_is_doubted_only_while_it_stands():
    ghi = np.zeros(60)
    ghi[10:12], ghi[20] = 300, 65535
    assert np.flatnonzero(suspected(ATHENS, ghi, JUNE)).tolist() == [10, 11]


def test_a_sensor_in_lux_is_blamed_on_its_unit_once_the_day_shows_it():
    lux = 120 * clear_ghi(PLACE, JUNE, 2000) + 100 + np.random.default_rng(0).random(2000)
    assert not suspected(ATHENS, lux, JUNE)[240:].any()


@pytest.mark.parametrize(("sky", "clears"), [(1.0, True), (0.1, False)], ids=["sunny", "dull"])
def test_it_clears_after_a_full_sunny_day_that_fits(sky, clears):
    ghi = sky * clear_ghi(PLACE, JUNE, 1600)
    ghi[:20] = 700  # The clock was wrong.
    verdicts = suspected(ATHENS, ghi, JUNE)
    assert verdicts[:1500].all()
    assert verdicts[-1] != clears


@pytest.fixture(scope="module")
def sky():
    return decode_frame(WORLD.frame(int(WORLD.daylight(WORLD.first_day, 30)[0])))


def camera_flags(model, stretches):
    """Return the flags of each (start, minutes, frame, exposure) at a site with only a camera."""
    site = replace(at(NO_SIGN), camera=Camera())
    engine, flags = Engine(site, SunTable(site), model), []
    for start, count, rgb, exposure in stretches:
        for minute in range(start, start + 60 * count, 60):
            frame = Frame(minute, rgb, None, exposure) if engine.wants_frame(minute) else None
            forecast = engine.step(minute, frame)
        flags.append("position_suspect" in forecast.flags)
    return flags


def test_a_camera_alone_finds_the_day_in_its_night(model, sky):
    night, day, black = (NOON, 1, sky, None), (NOON + 6 * 3600, 1, sky, None), 0 * sky
    fixed = (NOON, 1, sky, {"exposure_us": 200, "gain": 1.0})
    assert camera_flags(model, [fixed, day]) == [True, True]
    # Moonlight in a long exposure looks the same, until the computed day turns out to be dark.
    dark_day = (NOON + 9 * 3600, 12, black, None)
    assert camera_flags(model, [night, day, dark_day]) == [True, False, True]
    assert camera_flags(model, [(NOON, 1, black, None), dark_day]) == [False, False]


def test_a_towns_glow_and_a_night_mode_are_not_daylight(model, sky):
    grey = cv2.cvtColor(cv2.cvtColor(sky, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    glow = (grey * (1, 0.75, 0.5)).astype(np.uint8)
    assert camera_flags(model, [(NOON, 1, grey, None), (NOON + 600, 1, glow, None)]) == [False] * 2


def test_a_sun_at_the_wrong_height_is_another_place_unless_it_has_been_in_place(model):
    location = WORLD.site.location
    minutes = WORLD.daylight(WORLD.first_day, 25).tolist()[:45]
    site = replace(WORLD.site, location=replace(location, longitude=location.longitude + 30))
    cycle = Cycle(ManagedNowcaster(site, SunTable(site), model), SimulatedCamera(WORLD))
    assert [cycle.forecast(minute) for minute in minutes][-1].flags[0] == "position_suspect"
    check = cycle.engine.position
    check.add_track(fits=True)
    check.add_track(fits=False)
    assert check.reason is None

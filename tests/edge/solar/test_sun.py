import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.site import Location, Site
from sunahead.core.times import DAY, iso, minute_ending, solar_day, solar_midnight
from sunahead.solar.sun import SunTable
from tests.support.sites import ATHENS, MORNING, WITH_PLANT

TABLE = SunTable(ATHENS)
TIMES = st.floats(4e8, 4e9)


@given(st.integers(0, 8 * 3600))
def test_the_table_follows_pvlib_between_its_rows(offset):
    place = pvlib.location.Location(37.97, 23.73, altitude=100)
    expected = place.get_solarposition(pd.to_datetime([MORNING + offset], unit="s", utc=True))
    sun = TABLE.sun(MORNING + offset)
    assert sun.apparent_zenith == pytest.approx(expected["apparent_zenith"].iloc[0], abs=0.01)
    assert sun.azimuth == pytest.approx(expected["azimuth"].iloc[0], abs=0.01)


@given(st.integers(-20, 20), st.integers(1, 16))
def test_consecutive_minutes_follow_pvlib_across_midnight(first, count):
    ends = MORNING // DAY * DAY + 60 * (first + np.arange(count))
    place = pvlib.location.Location(37.97, 23.73, altitude=100)
    zenith = place.get_solarposition(pd.to_datetime(ends - 30, unit="s", utc=True))["zenith"]
    up = TABLE.minute_means_from(int(ends[0]), count).up
    np.testing.assert_allclose(np.degrees(np.arccos(up)), zenith, atol=0.01)


def test_the_helper_process_gives_the_same_table():
    times = MORNING + np.arange(0, DAY, 1234)
    apart, here = SunTable(WITH_PLANT, isolated=True), SunTable(WITH_PLANT)
    np.testing.assert_allclose(apart.at(times).ghi, here.at(times).ghi, atol=1e-3)
    curves = [table.power_curves(times).total for table in (apart, here)]
    np.testing.assert_allclose(*curves, atol=1e-3)


def test_with_no_altitude_that_of_the_map_is_used():
    def noon_ghi(altitude):
        site = Site(Location("golden", 39.742, -105.18, altitude))
        return SunTable(site).at(MORNING + 13 * 3600).ghi[0]

    assert noon_ghi(None) == pytest.approx(noon_ghi(1829), rel=0.03)
    assert noon_ghi(0) < 0.93 * noon_ghi(1829)


@given(TIMES)
def test_a_time_lies_in_the_minute_that_it_is_given_to(time):
    assert minute_ending(time) - 60 < time <= minute_ending(time)
    assert iso(minute_ending(time)).endswith(":00Z")


@given(st.integers(5000, 40000), st.floats(-180, 180))
def test_a_solar_day_runs_from_its_midnight(day, longitude):
    midnight = solar_midnight(day, longitude)
    assert [solar_day(midnight + s, longitude) for s in (-61, 1, DAY - 61)] == [day - 1, day, day]

"""The sun table is computed without pandas. These tests hold it to pvlib's own functions."""

import json

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sunahead.config.plant import Plant, PvArray
from sunahead.config.site import Location, Site
from sunahead.core.times import DAY
from sunahead.solar import climate
from sunahead.solar.climate import look_up_climate, stored_climate
from sunahead.solar.sun import SunTable

LATITUDES, LONGITUDES = st.floats(-90, 90), st.floats(-180, 180)
PLACES = st.builds(Location, st.just("a"), LATITUDES, LONGITUDES, st.none() | st.floats(-400, 5000))
DAYS = st.integers(3700, 47000)
ARRAYS = st.builds(
    PvArray,
    st.just(10.0),
    st.floats(0, 90),
    st.floats(0, 360),
    st.booleans(),
    st.floats(5, 90),
    st.floats(0.1, 0.9),
    st.booleans(),
)
INDICES = np.linspace(0, 2, 21)


def pvlib_sky(place, seconds):
    """pvlib's solar position and clear sky. It looks the altitude up if there is none."""
    location = pvlib.location.Location(place.latitude, place.longitude, altitude=place.altitude)
    position = location.get_solarposition(times := pd.to_datetime(seconds, unit="s", utc=True))
    return position, location.get_clearsky(times, solar_position=position).fillna(0.0)


@settings(max_examples=25)
@given(PLACES, DAYS)
@example(Location("on the edges of cells", 38.0, 24.0), 19782)  # 29 February 2024
@example(Location("at the last cell", -90.0, 180.0), 20088)  # 31 December 2024
def test_the_sun_and_the_clear_sky_are_pvlibs(place, day):
    seconds = day * DAY + np.arange(0, DAY + 1, 1800)
    position, clear = pvlib_sky(place, seconds)
    zenith, azimuth = np.radians(position[["apparent_zenith", "azimuth"]].to_numpy().T)
    sky, level = SunTable(Site(place)).at(seconds), np.sin(zenith)
    toward = level * np.sin(azimuth), level * np.cos(azimuth), np.cos(zenith)
    np.testing.assert_allclose([sky.east, sky.north, sky.up], toward, atol=1e-7)
    np.testing.assert_allclose([sky.ghi, sky.dhi], [clear["ghi"], clear["dhi"]], atol=1e-4)


def pvlib_curves(array, position, clear):
    """The steps of docs/plant.md by pvlib's functions: the total, shaded and brighter power."""
    zenith, azimuth = position[["apparent_zenith", "azimuth"]].to_numpy().T
    extra = pvlib.irradiance.get_extra_radiation(position.index).to_numpy()
    clear_ghi, clear_dhi = clear[["ghi", "dhi"]].to_numpy().T
    ghi, tilt, facing = INDICES[:, None] * clear_ghi, array.tilt, array.azimuth
    if array.tracker:
        turned = pvlib.tracking.singleaxis(
            zenith, azimuth, tilt, facing, array.max_angle, array.backtrack, array.gcr
        )
        tilt, facing = turned["surface_tilt"], turned["surface_azimuth"]

    def erbs(ghi):
        dhi = pvlib.irradiance.erbs_driesse(ghi, zenith, dni_extra=extra)["dhi"]
        return np.maximum(1 - dhi / np.maximum(ghi, 1e-6) - 0.02, 0) * (ghi > 0)

    def power(share, part):
        dni = ghi * share / np.maximum(np.cos(np.radians(zenith)), 1e-3)
        poa = pvlib.irradiance.get_total_irradiance(
            tilt, facing, zenith, azimuth, dni, ghi, ghi * (1 - share), extra, model="haydavies"
        )[part]
        cell = pvlib.temperature.faiman(poa := np.nan_to_num(poa), 20)
        return 0.96 * pvlib.pvsystem.pvwatts_dc(poa, cell, array.capacity_kw, -0.0047).T.clip(0)

    clear_share = 1 - clear_dhi / np.maximum(clear_ghi, 1e-6)
    share = np.clip(erbs(ghi) * clear_share / np.maximum(erbs(clear_ghi), 0.05), 0, 0.93)
    share = np.minimum(share, 1.1 * clear_share / np.maximum(INDICES[:, None], 1e-6))
    error = np.interp(share, (0, 0.03, 0.25, 0.55, 0.85), (0.005, 0.02, 0.13, 0.13, 0.06))
    brighter = power(np.minimum(share + error, 1), "poa_global")
    return np.array([power(share, "poa_global"), power(share, "poa_diffuse"), brighter])


@settings(max_examples=25)
@given(PLACES, DAYS, st.lists(ARRAYS, min_size=1, max_size=2))
@example(Location("a", 38.0, 24.0), 20600, [PvArray(10.0, 0.0, 180.0, True)])
@example(Location("a", -30.0, 24.0), 20600, [PvArray(10.0, 20.0, 350.0, True, 45.0, 0.5, False)])
def test_the_plants_curves_are_pvlibs(place, day, arrays):
    seconds = day * DAY + np.arange(0, DAY, 900)
    sky = pvlib_sky(place, seconds)
    total, shaded, brighter = 0.9 * sum(pvlib_curves(array, *sky) for array in arrays)
    table = SunTable(Site(place, plant=Plant(losses=0.1, array=tuple(arrays))))
    curves = table.power_curves(seconds + 30)
    actual = curves.total, curves.diffuse, curves.split_error
    np.testing.assert_allclose(actual, [total, shaded, abs(brighter - total)], 1e-6, 1e-5)


@pytest.fixture
def look_ups(monkeypatch):
    places = []

    def counted(*place):
        places.append(place)
        return look_up_climate(*place)

    monkeypatch.setattr(climate, "look_up_climate_in_child", counted)
    return places


def test_the_maps_are_read_once_for_a_place(tmp_path, look_ups):
    places = [(39.742, -105.18), (39.742, -105.18), (38.0, 24.0), (38.0, 24.0)]
    altitudes = [stored_climate(tmp_path / "climate.json", *place).altitude for place in places]
    assert altitudes == [pvlib.location.lookup_altitude(*place) for place in places]
    assert look_ups == places[::2]


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-20],
        lambda text: "\0" * len(text),
        lambda text: text.replace('"altitude":', '"altitude":1'),
        lambda text: text.replace('"maps":[[', '"maps":[[1'),
    ],
)
def test_a_damaged_or_outdated_climate_file_is_made_anew(tmp_path, look_ups, damage):
    first = stored_climate(path := tmp_path / "climate.json", 39.742, -105.18)
    path.write_text(damage(whole := path.read_text()))
    assert stored_climate(path, 39.742, -105.18) == first
    assert (len(look_ups), path.read_text()) == (2, whole)


def test_a_later_format_is_kept_and_a_file_that_cannot_be_written_stops_nothing(tmp_path, look_ups):
    (path := tmp_path / "climate.json").write_text(later := json.dumps({"format": 2}))
    for place in (path, path / "below a file.json"):
        assert stored_climate(place, 38.0, 24.0) == look_up_climate(38.0, 24.0)
    assert path.read_text() == later

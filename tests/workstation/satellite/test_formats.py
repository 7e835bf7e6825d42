import shutil

import numpy as np
import pvlib
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.site import Location, Site
from sunahead.solar.sun import SunTable
from sunahead_workstation.satellite.formats import abi
from sunahead_workstation.satellite.formats.crop import RefusedError, crop_around
from sunahead_workstation.satellite.formats.opening import open_scenes
from sunahead_workstation.satellite.imagery.albedo import cos_zenith
from sunahead_workstation.satellite.imagery.archive import Archive
from tests.support.satellite import EQUATOR, NOON, drifting

KANSAS = Site(Location("kansas", 39.976944, -101.16595))
PAMPA = Site(Location("pampa", -33.5, -59.5))


@pytest.fixture
def goes16(recordings):
    return sorted((recordings.parent / "satellite" / "goes16").glob("*.nc"))


@pytest.fixture
def goes13(recordings):
    return recordings.parent / "satellite/goes13-argentina/goes13.2015.041.160732.BAND_01.nc"


@pytest.fixture
def read(tmp_path):
    """An archive of some files, or of datasets that it first writes."""
    archives = []

    def archive_of(*sources, site=EQUATOR, km=600, **options):
        archives.append(archive := Archive(site, km, **options))
        for number, source in enumerate(sources):
            if isinstance(source, xr.Dataset):
                source.to_netcdf(source := tmp_path / f"{len(archives)}-{number}.nc")
            archive.add(source)
        return archive

    yield archive_of
    for archive in archives:
        archive.__exit__()


def test_l1b_and_l2_give_the_same_albedo(goes16, read):
    archives = [read(path, site=KANSAS, km=1200) for path in goes16]
    crop, good = archives[0].crop, True
    for path in goes16:
        with xr.open_dataset(path) as file:
            good = good & (crop.arranged(file["DQF"].values[crop.rows, crop.columns]) == 0)
    radiance, imagery = (archive.albedo(archive.times[0]) for archive in archives)
    good &= imagery < 1
    apart = np.abs(radiance / imagery - 1)[good]
    print(f"{good.sum():,} pixels: mean {apart.mean():.2%}, most {apart.max():.2%}")
    assert good.mean() > 0.9 and apart.max() < 0.03


def test_the_scenes_centre_is_where_the_file_says(goes16):
    for path in goes16:
        with xr.open_dataset(path) as file:
            stated = file["geospatial_lat_lon_extent"].attrs
            middle = slice(500, 501)
            latitude, longitude = abi.geolocation(*abi.fixed_grid(file))(middle, middle)
        assert latitude.item() == pytest.approx(stated["geospatial_lat_center"], abs=1e-4)
        assert longitude.item() == pytest.approx(stated["geospatial_lon_center"], abs=1e-4)


def test_goes13_counts_become_the_albedo(goes13, read):
    archive = read(goes13, site=PAMPA)
    (time,) = archive.times
    with xr.open_dataset(goes13) as file:
        counts, latitude, longitude = (
            file["data"][0, 40, 90],
            file["lat"][40, 90],
            file["lon"][40, 90],
        )
    when = np.array([time], "datetime64[s]")
    zenith = pvlib.solarposition.get_solarposition(when, float(latitude), float(longitude)).zenith
    reflectance = (float(counts) / 32 - 29) * 0.6118 * 0.00116 * 1.314 * 0.9868**2
    expected = reflectance / np.cos(np.radians(zenith.iloc[0]))
    assert time == 1423584452 and archive.albedo(time)[40, 90] == pytest.approx(expected, rel=0.005)


def test_a_wrong_or_truncated_file_is_named_and_counted(goes13, goes16, read, tmp_path, caplog):
    infrared = shutil.copyfile(goes16[1], tmp_path / "infrared.nc")
    with pytest.importorskip("netCDF4").Dataset(infrared, "a") as file:
        file["band_id"][:] = 13
    cuts = {"classic": goes13.read_bytes()[:-6], "hdf": goes16[0].read_bytes()[:900000], "no": b""}
    for name, content in (cuts | {"page": b"<html>404</html>"}).items():
        (tmp_path / f"{name}.nc").write_bytes(content)
    archive = read(*sorted(tmp_path.glob("*.nc")), goes16[0], site=PAMPA)
    assert archive.dropped == {"low_sun": 0, "damaged": 3, "band": 1, "format": 1, "region": 1}
    assert "classic.nc: it is truncated" in caplog.text and "another region" in caplog.text
    assert "infrared.nc: it holds ABI band 13, the wrong band" in caplog.text


@pytest.mark.parametrize(
    "respelled",
    [
        lambda d: d.isel(latitude=slice(None, None, -1), longitude=slice(None, None, -1)),
        lambda d: d.rename(latitude="LAT", longitude="Lon", time="Time", albedo="Albedo"),
        lambda d: d.transpose("longitude", "time", "latitude"),
        lambda d: d.assign_coords(longitude=d.longitude % 360),
        lambda d: d.assign(albedo=(100 * d.albedo).assign_attrs(units="%")),
        lambda d: d.isel(time=1),
    ],
)
def test_a_plain_file_reads_the_same_however_it_is_laid_out(respelled, read):
    plain, other = read(drifting()), read(respelled(drifting()))
    assert other.crop.site == pytest.approx((48, 48)) and other.times[-1] == NOON + 900
    np.testing.assert_allclose(other.albedo(NOON + 900), plain.albedo(NOON + 900), atol=1e-3)


def test_reflectance_is_divided_by_the_suns_height_and_an_unnamed_band_is_asked_about(read, caplog):
    morning = drifting(start=NOON - 4 * 3600)
    archive = read((0.3 * morning).rename(albedo="reflectance"))
    up = archive.sun.at(archive.times[0]).up[0]
    expected = 0.3 * morning.albedo.values[0, 48, 48] / up
    assert archive.albedo(archive.times[0])[48, 48] == pytest.approx(expected, rel=0.01)
    assert not read(morning.rename(albedo="vis")).times and "Name the variable" in caplog.text


def test_a_scan_that_is_partly_black_is_dropped_or_filled(read):
    frames = drifting().rename(albedo="reflectance")
    frames.reflectance.values[0, 20:22] = frames.reflectance.values[1, :, 50:] = 0
    archive = read(frames)
    assert archive.times == [NOON] and archive.dropped["damaged"] == 1
    assert archive.albedo(NOON).min() > 0.14  # The sky's darkest pixel is 0.15.


def test_small_holes_are_filled_and_other_frames_are_dropped_by_reason(read):
    frames = drifting((-420, 0, 15, 30))
    whole = frames.albedo.values[1].copy()
    frames.albedo.values[1, 20:22] = np.nan
    frames.albedo.values[2, :5] = np.nan
    frames.albedo.values[3] = 0
    archive = read(frames, frames.isel(time=[1]))
    assert archive.times == [NOON]
    assert archive.dropped == {"low_sun": 1, "damaged": 2, "repeated": 1}
    assert np.abs(archive.albedo(NOON) - whole)[20:22].mean() < 0.02


def test_a_live_archive_follows_a_new_grid_and_forgets_old_days(read):
    old, moved = drifting(start=NOON - 11 * 86400), drifting((45,), side=64)
    archive = read(old, drifting(), moved, live=True)
    assert archive.times == [NOON + 2700] and archive.dropped["grid"] == 2


@given(
    st.floats(-60, 60), st.floats(-180, 180), st.floats(0, 299), st.floats(0, 399), st.booleans()
)
def test_the_site_is_found_in_any_grid(latitude, longitude, row, column, south_up):
    def coordinates(rows, columns):
        down, across = np.mgrid[:300, :400][:, rows, columns]
        east = longitude + 0.03 * (across - column) + 0.004 * (down - row)
        return latitude + (0.02 if south_up else -0.02) * (down - row), (east + 180) % 360 - 180

    place = Location("x", latitude, longitude)
    crop = crop_around(coordinates, (300, 400), place, 200)
    assert crop.at_site(crop.latitude) == pytest.approx(latitude, abs=0.002)
    assert crop.at_site(crop.longitude) == pytest.approx(longitude, abs=0.002)
    assert crop.latitude[0, 0] > crop.latitude[-1, 0]
    with pytest.raises(RefusedError, match="another region"):
        crop_around(coordinates, (300, 400), Location("x", latitude + 7, longitude), 200)


def test_each_pixel_has_its_own_sun(goes16):
    with open_scenes(goes16[0], KANSAS.location, 1000) as scenes:
        scene = next(scenes)
        crop = scene.crop()
    cosine = cos_zenith(crop, KANSAS.location, SunTable(KANSAS).sun(scene.time))
    corner = Site(Location("x", float(crop.latitude[0, 0]), float(crop.longitude[0, 0])))
    assert cosine[0, 0] == pytest.approx(SunTable(corner).at(scene.time).up[0], abs=1e-3)

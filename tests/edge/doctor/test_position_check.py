import time

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.rig.broker import free_port
from sunahead.config.site import Camera, Location, Mqtt, SensorSettings, Site
from sunahead.core.health import ComponentHealth
from sunahead.core.reading import MeanReading
from sunahead.daemon.health import compose_health
from sunahead.doctor.position import check_position
from sunahead.doctor.single import check_broker_of, check_camera_of, check_sensor_of
from sunahead.doctor.time_zone import zone_mismatch
from tests.support.sites import ATHENS, sensor_engine

NOON = 1780340400  # 2026-06-01T19:00Z, which is noon in Golden
GOLDEN, NO_SIGN = (Site(Location("a", 39.74, east, 1829.0)) for east in (-105.18, 105.18))
BLUE_SKY = np.full((64, 64, 3), (90, 130, 200), np.uint8)


@pytest.fixture
def _noon(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: float(NOON))


@pytest.mark.usefixtures("_noon")
@pytest.mark.parametrize("witness", [([MeanReading(NOON, "ghi", 700.0)],), ([], BLUE_SKY)])
def test_daylight_in_the_computed_night_fails_and_the_slip_is_named(witness):
    finding = check_position(NO_SIGN, *witness)
    assert (finding.result, "below the horizon" in finding.found) == ("fail", True)
    assert "wrong sign (latitude = 39.74 and longitude = -105.18)" in finding.remedy
    assert check_position(GOLDEN, *witness).found == "the sun should now be 72 deg up in the south"


@pytest.mark.usefixtures("_noon")
def test_darkness_by_day_warns_and_a_daemons_suspicion_fails():
    assert check_position(GOLDEN, [MeanReading(NOON, "ghi", -1.0)]).result == "warn"
    health = compose_health(sensor_engine(), NOON, None)
    assert check_position(GOLDEN, health=health).result == "ok"
    health = replace(health, position=ComponentHealth.of("it is light. Look."))
    assert check_position(GOLDEN, health=health).result == "fail"


@pytest.mark.parametrize(
    ("typed", "zone", "meant"),
    [
        ((37.97, -23.73), "Europe/Athens", (37.97, 23.73)),
        ((23.73, 37.97), "Europe/Athens", (37.97, 23.73)),
        ((33.87, 151.21), "Australia/Sydney", (-33.87, 151.21)),
        ((39.74, -10.518), "America/Denver", (39.74, -105.18)),
        ((39.74, 105.18), "Etc/GMT+7", (39.74, -105.18)),
    ],
)
def test_the_time_zone_shows_a_slip(typed, zone, meant):
    location = Location("a", *typed, 0.0, zone)
    assert zone_mismatch(location, 2026)[1].place == pytest.approx(meant)
    assert check_position(Site(location)).result == "fail"


@pytest.mark.parametrize(
    ("place", "zone"),
    [
        ((39.47, 75.99), "Asia/Shanghai"),  # Kashgar
        ((42.88, -8.54), "Europe/Berlin"),  # Galicia
        ((-2.53, -44.3), "America/Sao_Paulo"),  # São Luís
        ((-13.83, -171.76), "Pacific/Apia"),
        ((39.74, -105.18), "UTC"),
        ((39.74, -105.18), "US/Mountain"),
        ((-77.85, 166.67), "Antarctica/McMurdo"),
    ],
)
def test_a_true_place_far_from_its_zones_city_passes(place, zone):
    assert zone_mismatch(Location("a", *place, 0.0, zone), 2026) is None


def test_each_part_of_an_unsaved_site_can_be_checked_alone(mosquitto, tmp_path):
    sensors = tuple(SensorSettings(topic=name) for name in ("one", "two"))
    site = replace(ATHENS, sensor=sensors, mqtt=Mqtt(mosquitto.url), camera=Camera("./none.jpg"))
    assert check_broker_of(site, tmp_path).result == "ok"
    assert check_sensor_of(site, 1, tmp_path, 0.1).found == "nothing came on two"
    assert check_camera_of(site, tmp_path)[0].result == "fail"
    closed = replace(site, mqtt=Mqtt(f"mqtt://127.0.0.1:{free_port()}"))
    assert check_broker_of(closed, tmp_path).result == "fail"

import json
import re
from datetime import datetime, timedelta

import pytest
from jinja2 import StrictUndefined, Template
from msgspec.structs import replace

from sunahead.config.control import ControlSettings
from sunahead.core.forecast import forecast_json
from sunahead.outputs.home_assistant import discovery
from sunahead.pipeline.payload import compose
from tests.support.sites import ATHENS, WITH_PLANT, feed, sensor_engine


def test_each_sensor_reads_its_value_from_a_forecast():
    site = replace(WITH_PLANT, control=ControlSettings(0.1))
    forecast = compose(site, None, feed(sensor_engine(site), [0.5] * 3)[-1])
    config = json.loads(discovery(site)["homeassistant/device/sunahead_park-a/config"])
    shown = {
        key: Template(sensor["value_template"], undefined=StrictUndefined).render(
            value_json=json.loads(forecast_json(forecast))
        )
        for key, sensor in config["components"].items()
    }
    assert config["state_topic"] == "sunahead/park-a/forecast"
    assert (shown["method"], shown["cloud_cover"]) == ("sensor", "None")
    assert float(shown["ghi_5"]) == forecast.ghi[4]
    assert float(shown["power_kw_15"]) == forecast.power_kw[14]
    assert float(shown["power_kw_floor"]) == forecast.power_kw_floor[14]
    assert float(shown["setpoint_kw"]) == forecast.control.setpoint_kw
    assert float(shown["reserve_kw"]) == forecast.control.reserve_kw
    assert b"value_json.control" not in b"".join(discovery(WITH_PLANT).values())
    assert config["components"]["ghi_5"]["unit_of_measurement"] == "W/m²"
    assert {sensor["expire_after"] for sensor in config["components"].values()} == {120}


@pytest.mark.parametrize(
    ("flags", "age", "available"),
    [(["frame_dark"], 119, True), ([], 121, False), (["plant_suspect"], 0, False)],
)
def test_a_doubted_or_expired_forecasts_values_are_unavailable(flags, age, available):
    site = replace(WITH_PLANT, control=ControlSettings(0.1))
    forecast = compose(site, None, feed(sensor_engine(site), [0.5])[-1])
    (config,) = map(json.loads, discovery(site).values())
    known = {
        "value_json": json.loads(forecast_json(forecast)) | {"flags": flags},
        "as_datetime": datetime.fromisoformat,
        "now": lambda: forecast.issued_at + timedelta(seconds=age),
    }
    states = {
        key: Template(sensor["availability_template"], undefined=StrictUndefined).render(known)
        for key, sensor in config["components"].items()
        if sensor.get("availability_topic") == "sunahead/park-a/forecast"
    }
    assert set(states.values()) == {"online" if available else "offline"}
    assert config["components"].keys() - states.keys() == {"doubted", "method", "setpoint_kw"}


def test_any_site_id_gives_a_topic_of_its_own():
    sites = [
        replace(ATHENS, location=replace(ATHENS.location, id=n)) for n in ("a b", "a_b", "ü{{")
    ]
    topics = {name for site in sites for name in discovery(site)}
    assert len(topics) == 3
    assert all(re.fullmatch(r"homeassistant/device/[a-zA-Z0-9_-]+/config", name) for name in topics)

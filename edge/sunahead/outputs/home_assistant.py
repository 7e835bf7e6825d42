"""The message by which Home Assistant discovers a site's sensors."""

import hashlib
import re

import msgspec

from sunahead.config.site import Site
from sunahead.core.flags import DOUBT_FLAGS
from sunahead.core.horizon import VALID_FOR
from sunahead.core.topics import topic

# Only these leads, in minutes, become sensors, which keeps the device's page short.
_LEADS = (1, 5, 15)
_IRRADIANCE = {"device_class": "irradiance", "unit_of_measurement": "W/m²"}
_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_PERCENT = {"unit_of_measurement": "%"}
_PROBLEM = {"platform": "binary_sensor", "device_class": "problem"}
_DOUBTED = " or ".join(f"'{flag}' in value_json.flags" for flag in DOUBT_FLAGS)
# These sensors keep their values while the forecast is doubted. The others become unavailable.
_SHOWN_IN_DOUBT = ("doubted", "method", "setpoint_kw")
# Home Assistant lets a sensor have only one `availability_topic`, so this replaces the status. The
# expiry stands in for that, and keeps the retained forecast of a dead daemon from being shown.
_AVAILABILITY = (
    f"'offline' if {_DOUBTED} or as_datetime(value_json.expires_at) < now() else 'online'"
)


def discovery(site: Site) -> dict[str, bytes]:
    """Return the discovery message as {topic: payload}. No user's text enters a template."""
    site_id = site.location.id
    safe_id = re.sub(r"[^a-zA-Z0-9_-]", "_", site_id)
    if safe_id != site_id:
        # The hash keeps two ids apart that differ only in the replaced characters.
        safe_id += "_" + hashlib.sha256(site_id.encode()).hexdigest()[:8]
    device = f"sunahead_{safe_id}"
    components = {
        key: {
            "platform": "sensor",
            "unique_id": f"{device}_{key}",
            "name": name,
            "value_template": "{{ " + value + " }}",
            "expire_after": VALID_FOR,
            **attributes,
        }
        for key, name, value, attributes in _sensors(site)
    }
    for key in components.keys() - _SHOWN_IN_DOUBT:
        components[key]["availability_topic"] = topic(site_id, "forecast")
        components[key]["availability_template"] = "{{ " + _AVAILABILITY + " }}"
    config = {
        "device": {"identifiers": [device], "name": f"sunahead {site_id}"},
        "origin": {"name": "sunahead"},
        "state_topic": topic(site_id, "forecast"),
        "availability_topic": topic(site_id, "status"),
        "components": components,
    }
    prefix = site.mqtt.discovery_prefix.strip("/")
    return {f"{prefix}/device/{device}/config": msgspec.json.encode(config)}


def _sensors(site: Site) -> list[tuple[str, str, str, dict[str, str]]]:
    """List each sensor's key, display name, template expression and further attributes."""
    sensors = [
        ("cloud_cover", "Cloud cover", _percent_template("now.cloud_cover"), _PERCENT),
        ("drop_chance", "Chance of a drop", _percent_template("ramp.down_probability"), _PERCENT),
        ("doubted", "Forecast doubted", f"'ON' if {_DOUBTED} else 'OFF'", _PROBLEM),
        ("method", "Method", "value_json.method", {"entity_category": "diagnostic"}),
    ]
    quantities = [("ghi", "GHI", _IRRADIANCE), ("power_kw", "Power", _POWER)]
    for key, name, attributes in quantities[: 2 if site.plant else 1]:
        sensors.append((f"{key}_now", f"{name} now", f"value_json.now.{key}", attributes))
        sensors += [
            (f"{key}_{lead}", f"{name} in {lead} min", f"value_json.{key}[{lead - 1}]", attributes)
            for lead in _LEADS
        ]
        floor = f"value_json.{key}_floor[{_LEADS[-1] - 1}]"
        sensors.append((f"{key}_floor", f"{name} floor for {_LEADS[-1]} min", floor, attributes))
    if site.control:
        sensors.append(("setpoint_kw", "Set-point", "value_json.control.setpoint_kw", _POWER))
        sensors.append(("reserve_kw", "Reserve", "value_json.control.reserve_kw", _POWER))
    return sensors


def _percent_template(path: str) -> str:
    """Return a template expression that shows a share from 0 to 1 as a percentage."""
    return f"none if value_json.{path} is none else (100 * value_json.{path}) | round(0)"

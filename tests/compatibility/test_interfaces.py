"""Every interface of release 755779c is still there. Additions pass; removals and changes fail."""

import copy
import json
import math
import struct

import jsonschema
import pytest
import tomlkit
from msgspec.structs import replace

import sunahead
from sunahead.outputs.registers import registers
from tests.compatibility import observe
from tests.compatibility.compare import missing
from tests.compatibility.observe import FIXTURES, seconds

pytestmark = pytest.mark.xdist_group("compatibility")


def broken_promises(old, now):
    """List the command lines that worked in `old`, and would fail or mean something else `now`."""
    found = []
    for name, parameters in old.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        for word, today in now[name].items():
            if today.get("required") and not parameters.get(word, {}).get("required"):
                found.append(f"{name} now requires {word}")
        for word, before in parameters.items():
            if not (word in now[name] and takes_the_same(before, now[name][word])):
                found.append(f"{name} {word} was {before}, and is {now[name].get(word)}")
    return found


def takes_the_same(old, now):
    """Say whether a parameter has its old meaning, and takes all the values that it took."""
    return (
        all(old.get(key) == now.get(key) for key in ("type", "default", "negates"))
        and all(now.get(key) for key in ("repeats", "any_case") if old.get(key))
        and set(old.get("choices", ())) <= set(now.get("choices", ()))
        and now.get("min", -math.inf) <= old.get("min", -math.inf)
        and now.get("max", math.inf) >= old.get("max", math.inf)
    )


def test_every_command_argument_and_option_is_kept(expected):
    old, now = copy.deepcopy(expected("commands")), observe.command_line()
    # These check a model for the daemon, so their defaults are whatever those of `run` are.
    for name in ("sunahead doctor", "sunahead model install"):
        for word in old[name].keys() & {"--runtime", "--precision"}:
            old[name][word]["default"] = old["sunahead run"][word].get("default")
    assert broken_promises(old, now) == []


@pytest.mark.parametrize(
    ("word", "change", "breaks"),
    [
        ("--new", {"type": "int", "default": 1}, False),
        ("--runtime", {"choices": ["onnx", "tflite", "new"]}, False),
        ("--new", {"type": "int", "required": True}, True),
        ("--runtime", {"choices": ["onnx"]}, True),
        ("--runtime", {"default": "tflite"}, True),
        ("--speed", {"type": "int"}, True),
        ("--speed", {"max": 100}, True),
        ("--speed", None, True),
    ],
)
def test_only_an_addition_to_a_command_passes(word, change, breaks, expected):
    old = expected("commands")
    demo = (now := copy.deepcopy(old))["sunahead demo"]
    before = demo.pop(word, {})
    if change:
        demo[word] = before | change
    assert bool(broken_promises(old, now)) == breaks


def test_only_an_addition_to_a_document_passes():
    old = {"a": {"b": 1, "c": 2}}
    assert missing(old, {"a": {"b": 1, "c": 2, "d": 3}, "e": 4}) == []
    assert missing(old, {"a": {"b": 5}}) == ["/a/c is gone", "/a/b was 1, and is 5"]


def test_every_choice_and_limit_of_the_site_file_is_still_taken(stored, expected):
    path = stored / "sites/changed.toml"
    for name, section, key, value in expected("site-limits"):
        text = tomlkit.parse((FIXTURES / f"sites/{name}.toml").read_text())
        text[section][key] = value
        path.write_text(tomlkit.dumps(text))
        assert observe.site_values(sunahead.load_site(path))[section][key] == value


@pytest.mark.parametrize("name", observe.JSON_COMMANDS)
def test_json_output_keeps_its_keys_and_types(name, json_output, expected):
    old = expected("json-types")[name]
    # Which runtimes `bench` lists there depends on what is installed.
    old = {path: types for path, types in old.items() if not path.startswith(".device.packages.")}
    assert missing(old, observe.json_types(json_output(name)), nullable=True) == []


def test_doctor_keeps_its_checks_and_keys(live, expected):
    findings = live.doctor()
    assert set(expected("doctor-checks")) <= {finding["check"] for finding in findings}
    assert (
        missing(expected("json-types")["doctor"], observe.json_types(findings), nullable=True) == []
    )


def test_the_topics_are_kept(live, expected):
    for topic in expected("live")["topics"]:
        assert topic in live.messages()
        assert topic.endswith("/measurement") or live.broker.retained(topic)
    assert live.payload("forecast")["now"]["ghi"] == expected("live")["forecast"]["now"]["ghi"]


@pytest.mark.parametrize("name", ["forecast", "health"])
def test_a_payload_keeps_its_keys_and_types(name, live, expected):
    old, now = expected("live")[name], live.payload(name)
    jsonschema.validate(now, expected(f"{name}.schema"))
    assert missing(observe.json_types(old), observe.json_types(now), nullable=True) == []
    fixed = ("schema", "site", "issued_at", "expires_at", "method", "lead_minutes")
    assert missing({key: old[key] for key in fixed if key in old}, now) == []


def test_home_assistant_finds_the_same_sensors(live, expected):
    for topic, old in expected("live")["discovery"].items():
        assert missing(old, json.loads(live.messages()[topic])) == []


def check_block(words, payload, quantity, old):
    """Check a block against its minute's payload, by the map in the release's docs/modbus.md."""
    content = struct.pack(">140H", *words)

    def at(address, layout):
        return list(struct.unpack_from(f">{layout}", content, 2 * address))

    ramp, now, bits = payload["ramp"], payload["now"], old["flag_bits"]
    assert at(0, "6H") == [
        1,
        1,
        3,
        0,
        old["quality"][payload["method"]],
        ramp["down_in_minutes"] or 0,
    ]
    assert {flag for flag in bits if at(6, "I")[0] >> bits[flag] & 1} == {*payload["flags"]} & {
        *bits
    }
    assert at(8, "2I") == [seconds(payload["issued_at"]), seconds(payload["expires_at"])]
    singles = [now[quantity], now["cloud_cover"], ramp["down_probability"], ramp["up_probability"]]
    assert at(12, "4f") == pytest.approx(singles)
    for address, key in ((20, quantity), (50, f"{quantity}_p10"), (80, f"{quantity}_p90")):
        assert at(address, "15f") == pytest.approx(payload[key])
    clear = payload["ghi_clear"] if quantity == "ghi" else [math.nan] * 15
    assert at(110, "15f") == pytest.approx(clear, nan_ok=True)


@pytest.mark.parametrize(("start", "quantity"), [(0, "ghi"), (200, "power_kw")])
def test_every_register_keeps_its_address(start, quantity, live, expected):
    old = expected("live")
    check_block(old["blocks"][str(start)], old["forecast"], quantity, old)
    for holding in (False, True):
        check_block(live.block(start, holding=holding), live.payload("forecast"), quantity, old)


def test_every_flag_keeps_its_bit_and_every_method_its_number(expected):
    old = expected("live")
    forecast = next(sunahead.replay(FIXTURES / "simulated-recording", camera=False))

    def read(address, layout, **change):
        content = registers(replace(forecast, **change), 0, 0)
        return struct.unpack_from(layout, content, 2 * address)[0]

    for flag, bit in old["flag_bits"].items():
        assert read(6, ">I", flags=(flag,)) == 1 << bit
    for method, number in old["quality"].items():
        assert read(4, ">H", method=method) == number
    assert read(5, ">H", ramp=replace(forecast.ramp, down_in_minutes=7)) == 7


def test_every_metric_keeps_its_name_type_and_labels(live, expected):
    now = live.metrics()
    for name, old in expected("live")["metrics"].items():
        assert now[name]["type"] == old["type"]
        assert [labels for labels in old["labels"] if labels not in now[name]["labels"]] == []


def test_every_route_answers_as_it_did(live, expected):
    old = expected("live")["routes"]
    assert {route: list(live.request(route)[:2]) for route in old} == old

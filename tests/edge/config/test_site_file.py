from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.plant import Plant
from sunahead.config.site import Location, SensorSettings, Site
from sunahead.config.site_file import load_site, site_text
from sunahead.core.errors import InputError
from tests.support.sites import SITE_TEXT

EXAMPLE = Path(__file__).parents[3] / "firmware_config/site.toml"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "site.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return load


def test_the_example():
    site = load_site(EXAMPLE)
    assert (site.camera.focal_length, site.plant.tilt, site.sensor) == (None, 22.5, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_from_notepad(load, encoding):
    text = "# 37° north\n" + EXAMPLE.read_text().replace("latitude =", "Latitude =")
    assert load(text.replace("\n", "\r\n").encode(encoding)) == load_site(EXAMPLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SITE_TEXT.replace("latitude", "lattitude"), "Did you mean 'latitude'"),
        (SITE_TEXT.replace("37.97", "37,97"), "decimals with a point"),
        (SITE_TEXT.replace("37.97", "137"), r"\[site\] latitude"),
        (SITE_TEXT.replace("37.97", "nan"), r"\[site\] latitude"),
        (SITE_TEXT.replace("park-a", "park/#"), r"\[site\] id"),
        (SITE_TEXT.replace("longitude = 23.73", ""), "longitude is missing"),
        (SITE_TEXT + 'timezone = "Athens"', "Europe/Athens"),
        (SITE_TEXT + '[camera]\nprojection = "equisolide"', "Did you mean 'equisolid'"),
        (SITE_TEXT + "[camera]\nsize = [100, 100]\ncenter = [768, 768]", r"\[camera\] center"),
        (SITE_TEXT + '[mqtt]\nurl = "http://127.0.0.1"', r"\[mqtt\] url"),
        (SITE_TEXT + '[sensor]\nsource = "modbus://127.0.0.1"', "a preset or a register"),
        (SITE_TEXT + '[sensor]\nsource = "/dev/ttyUSB0"\npreset = "smp"', "kipp-zonen-smp"),
        (SITE_TEXT + '[sensor]\npreset = "imt-si-rs485"', "preset does not apply"),
        (SITE_TEXT + '[sensor]\nunit = "kW"', r"Add \[plant\]"),
        (SITE_TEXT + '[sensor]\nunit = "mW"', "unit 'mW' is unknown"),
        (SITE_TEXT + '[sensor]\ntopic = "meters/#"', "one topic"),
        (SITE_TEXT + "[forecast]\nramp_threshold = 30", "ramp_threshold"),
        ("format = 2\n" + SITE_TEXT, "Upgrade"),
        ("a = " + "[" * 20000, "nested too deeply"),
        ("#" * 70000, "limit is 65,536"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_names_the_file_and_the_key(load, text, words):
    with pytest.raises(InputError, match=rf"site\.toml: .*{words}"):
        load(text)


def test_spaces_pasted_from_a_web_page(load):
    assert load(SITE_TEXT.replace(" ", "\u00a0")) == load(SITE_TEXT)


def test_a_password_is_not_repeated(load):
    with pytest.raises(InputError) as caught:
        load(SITE_TEXT + '[mqtt]\nurl = "mqtt://user:hunter2@127.0.0.1"')
    assert "hunter2" not in str(caught.value)


@given(
    st.text(
        st.characters(categories=["L", "N"], include_characters='"\\-'), min_size=1, max_size=64
    ),
    st.floats(-90, 90),
    st.floats(-180, 180),
    st.none() | st.builds(Plant, st.floats(0.1, 1e6), st.floats(0, 90)),
    st.none() | st.just(SensorSettings(unit="W/m2", field="a.b")),
)
def test_what_is_written_reads_back(load, name, latitude, longitude, plant, sensor):
    site = Site(Location(name, latitude, longitude), plant=plant, sensor=sensor)
    assert load(site_text(site)) == site


@given(
    st.sampled_from(["site", "camera", "plant", "sensor", "forecast", "mqtt"]),
    st.sampled_from(
        ["source", "size", "mask", "url", "timezone", "unit", "type", "function", "tilt"]
    ),
    st.sampled_from(
        ['""', "-1", "inf", "[]", "[1, 2]", "{}", "true", '"\\u0000"', '"x://["', "07:00:00"]
    ),
)
def test_any_value_gives_a_site_or_a_message(load, section, key, value):
    try:
        site = load(
            SITE_TEXT + ("" if section == "site" else f"[{section}]\n") + f"{key} = {value}"
        )
        assert site.location.id == "park-a"
    except InputError as error:
        assert f"[{section}]" in str(error)

"""What the settings form does to a site file."""

import json
import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.site_document import SiteDocument
from sunahead.config.site_file import load_site
from sunahead.daemon.site_check import check_site
from sunahead.daemon.state_folder import default_path
from sunahead.web.form import MAX_SAVES_A_MINUTE
from sunahead.web.routes import Refusal
from tests.support.forms import Phone, in_process
from tests.support.sites import SITE_TEXT

SITE = """\
# Park A, by the road.
[Site]
ID = "park-a"
latitude = 37.97    # from the survey
longitude = 23.73

[plant]   # the old roof
capacity_kw = 30.1  # from the label
tilt = 22.5
area_ha = 0.2

# The meter is in the shed.
[sensor]
topic = [
  "shed/a",  # left
  "shed/b",
]
unit = "W"
time_field = "at"

[forecast]
ramp_threshold = 0.4
"""
COMMENTS = [line[line.index("#") :] for line in SITE.splitlines() if "#" in line]
LOGINS = f"""{SITE_TEXT}
[camera]
source = "http://admin:s3cret-url@127.0.0.1:9/shot.jpg"
[mqtt]
url = "mqtt://127.0.0.1:9"
username = "park"
password_file = "broker.txt"
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/broker.txt").write_text("s3cret-file\n")
    return tmp_path / "site/site.toml"


def form(config, text=SITE, **how):
    config.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Phone(in_process(config, **how))


def files(config):
    return {path.name: path.read_bytes() for path in config.parent.iterdir()}


def test_a_save_changes_only_its_own_line_and_keeps_the_old_file(config):
    assert form(config).save() == {"changed": False, "notes": []}
    form(config).fill("site", latitude="37,98").saves()
    assert config.read_text() == SITE.replace("37.97", "37.98")
    assert config.with_name("site.toml.bak").read_text() == SITE


def test_lists_grow_and_shrink_and_every_comment_and_hidden_key_stays(config):
    phone = form(config).add("plant.array", capacity_kw="12,5", tracker="true", gcr="0,4")
    phone.add("sensor", source="/dev/ttyUSB0", preset="kipp-zonen-smp").add("recording")
    phone.fill("sensor", topic="shed/c").fill("plant", losses="14 %").add(
        "control", ramp_limit="10"
    )
    phone.saves()
    assert tomllib.loads(config.read_text()) == {
        "Site": {"ID": "park-a", "latitude": 37.97, "longitude": 23.73},
        "plant": {
            "area_ha": 0.2,
            "losses": 0.14,
            "array": [
                {"capacity_kw": 30.1, "tilt": 22.5},
                {"capacity_kw": 12.5, "tracker": True, "gcr": 0.4},
            ],
        },
        "sensor": [
            {"topic": "shed/c", "unit": "W", "time_field": "at"},
            {"source": "/dev/ttyUSB0", "preset": "kipp-zonen-smp"},
        ],
        "forecast": {"ramp_threshold": 0.4},
        "recording": {},
        "control": {"ramp_limit": 0.1},
    }
    saved = config.read_text()
    phone.saves()  # As when the first reply was lost.
    assert config.read_text() == saved
    phone = Phone(in_process(config)).remove("control").remove("sensor")
    phone.remove("plant.array", 0).remove("plant.array", 1).saves()
    site = load_site(config)
    assert (site.plant, site.control, len(site.sensors)) == (None, None, 1)
    assert all(comment in config.read_text() for comment in COMMENTS)


def test_a_sensor_of_another_kind_sheds_the_hidden_keys_that_no_longer_apply(config):
    phone = form(config).fill("sensor", source="modbus://127.0.0.1:9", topic="", preset="sunspec")
    assert "[sensor] time_field" in phone.saves()[0]
    assert load_site(config).sensors[0].preset == "sunspec"


@pytest.mark.parametrize(
    ("table", "key", "text", "remedy"),
    [
        ("site", "id", "", "Fill this in"),
        ("site", "id", "a/b", "Remove any /"),
        ("site", "id", 'a"\n[web]\nhost = "0.0.0.0', "line break"),
        ("site", "id", "Ω" * 65, "at most 64 characters"),
        ("site", "latitude", "97,3", "from -90 to 90"),
        ("site", "timezone", "Europe/Athen", "'Europe/Athens'"),
        ("site", "timezone", "../../etc/passwd", "is unknown"),
        ("plant.array", "capacity_kw", "1,500", "Write 1500 or 1.5"),
        ("plant.array", "capacity_kw", "1.250", "Write 1250 or 1.25"),
        ("plant.array", "capacity_kw", "1 250", "between its thousands"),
        ("camera", "source", "rtsp://admin:12#34@127.0.0.1/a", "where the password"),
        ("mqtt", "url", "mqtt://park:a/b@127.0.0.1", "where the password"),
        ("plant.array", "capacity_kw", "0", "above 0"),
        ("plant.array", "tilt", "91", "at most 90"),
        ("plant.array", "tilt", "nan", "Write a number"),
        ("plant.array", "gcr", "0.5", "only to a tracker"),
        ("plant", "losses", "140", "from 0 to 99"),
        ("sensor", "topic", "shed/#", "Remove +, #"),
        ("sensor", "device_id", "1.5", "whole number"),
        ("sensor", "source", "/etc/passwd", "Write it as"),
        ("sensor", "source", "/dev/serial/by-id/../../mmcblk0", "Write it as"),
        ("sensor", "source", "/dev/watchdog", "Write it as"),
        ("mqtt", "url", "http://127.0.0.1", "mqtt://"),
        ("mqtt", "password", "lonely", "needs a user name"),
        *(
            ("camera", "source", source, "Write it as")
            for source in ("file:///etc", "FILE://.", "/etc", ".", "/dev/video0/../mem", "a ! b")
        ),
    ],
)
def test_a_wrong_value_is_named_beside_its_field_and_changes_nothing(
    config, table, key, text, remedy
):
    phone = form(config, SITE + '[camera]\nsource = "/dev/video0"\n').fill("site", altitude="5")
    before = files(config)
    [(where, problem)] = phone.fill(table, **{key: text}).refusals().items()
    assert where == (table, key) and remedy in problem
    assert files(config) == before


def test_a_degree_sign_and_an_address_pasted_after_the_fields_own_scheme_are_read(config):
    phone = form(config).fill("plant.array", capacity_kw="9.875", tilt="25 °")
    phone.add("camera", source="rtsp://http://eve:s3cret@127.0.0.1:9/a")
    phone.add("sensor", source="modbus://modbus://127.0.0.1:9", preset="sunspec").saves()
    checked = check_site(config)
    assert (checked.site.plant.capacity_kw, checked.site.plant.tilt) == (9.875, 25)
    assert checked.job[:4] == ("snapshot", "http://127.0.0.1:9/a", "eve", "s3cret")
    assert checked.site.sensors[1].source == "modbus://127.0.0.1:9"


def test_the_default_broker_can_be_tested_though_the_file_has_no_table_for_it(config):
    phone = form(config, check_connection=lambda site, _, table, *__: [table, site.mqtt.url])
    assert phone.test("mqtt") == ["mqtt", "mqtt://127.0.0.1:1883"]


def test_the_form_names_no_file_or_variable_but_keeps_those_of_the_site_file(config):
    phone = form(config, LOGINS.replace("http://admin:s3cret-url@127.0.0.1:9/shot.jpg", "file://."))
    phone.fill("mqtt", password_file="/etc/passwd", password_env="HOME", ca_file="x")
    phone.fill("camera", mask="x", interval="30").add("recording", folder="/").saves()
    site = load_site(config)
    assert (site.camera.source, site.camera.mask, site.recording.folder) == ("file://.", None, None)
    assert (site.mqtt.password_file, site.mqtt.password_env) == ("broker.txt", None)


@given(st.text(st.characters(exclude_categories=["Cs"])))
def test_any_text_stays_one_value_of_the_site_file(text):
    document = SiteDocument(SITE.encode())
    document.find("site")[0].set("id", text)
    expected = tomllib.loads(SITE)
    expected["Site"] = {"id": text, "latitude": 37.97, "longitude": 23.73}
    assert tomllib.loads(document.content().decode()) == expected


@pytest.mark.parametrize(
    "source",
    [
        "rtsp://s3cret-user:s3cret@127.0.0.1/stream",
        "rtsp://admin:s3/cret@127.0.0.1/stream",
        "rtsp://admin:p@s3cret@127.0.0.1/stream",
        "admin:s3cret@127.0.0.1",
        "http://127.0.0.1/api.cgi?user=admin&password=s3cret",
        "http://127.0.0.1/api.cgi?password=a@s3cret",
        "rtsp://127.0.0.1/user=admin&password=s3cret&channel=1",
        "rtsps://127.0.0.1:7441/s3cretTokenOf16x",
    ],
)
def test_stored_secrets_are_not_sent_back(config, source):
    text = LOGINS.replace("http://admin:s3cret-url@127.0.0.1:9/shot.jpg", source)
    phone = form(config, text)
    assert "cret" not in json.dumps([phone.loaded, phone.fill("site", altitude="5").save()])
    assert source in config.read_text()


@pytest.mark.parametrize(
    ("table", "key", "address"),
    [
        ("mqtt", "url", "mqtt://127.0.0.1:10"),
        ("camera", "source", "http://admin@127.0.0.1:9/other"),
    ],
)
def test_a_stored_password_does_not_follow_a_changed_address(config, table, key, address):
    phone = form(config, LOGINS, check_connection=pytest.fail).fill(table, **{key: address})
    assert phone.test(table)["problems"][0]["key"] == "password"
    assert "type the password again" in phone.refusals()[table, "password"]
    phone.fill(table, forget_password="true").saves()
    checked = check_site(config)
    assert not (checked.broker.login if table == "mqtt" else checked.job).password


def test_a_token_that_serves_as_the_user_name_is_kept_like_a_password(config):
    token = "s3cretTokenOf20chars"
    phone = form(config, f'{SITE_TEXT}[mqtt]\nusername = "{token}"\n', check_connection=pytest.fail)
    assert "cret" not in json.dumps(phone.loaded)
    phone.fill("mqtt", home_assistant="true").saves()
    assert load_site(config).mqtt.username == token
    assert phone.fill("mqtt", url="127.0.0.1:10").test("mqtt")["problems"][0]["key"] == "username"
    assert "type the user name again" in phone.refusals()["mqtt", "username"]
    phone.fill("mqtt", username=token).saves()


def test_the_environments_password_reaches_no_new_address_even_in_two_steps(config, monkeypatch):
    monkeypatch.setenv("SUNAHEAD_MQTT_PASSWORD", "s3cret")
    phone = form(config, f'{SITE_TEXT}[mqtt]\nusername = "park"\n')
    phone.fill("mqtt", url="127.0.0.1:10", forget_password="true")
    assert "environment" in phone.refusals()["mqtt", "password"]
    phone.fill("mqtt", username="").saves()
    for login in ({"username": "park"}, {"url": "mqtt://park@127.0.0.1:10"}):
        phone = Phone(in_process(config)).fill("mqtt", **login)
        assert "environment" in phone.refusals()["mqtt", "password"]


def test_new_passwords_go_to_private_files_even_from_an_address(config):
    phone = form(config, LOGINS).fill("mqtt", password='n"ew # Ω')
    phone.fill("camera", source="rtsp://eve:p%40ss@127.0.0.1/a").saves()
    checked = check_site(config)
    assert checked.broker.login.password == 'n"ew # Ω'
    assert checked.job[1:4] == ("rtsp://127.0.0.1/a", "eve", "p@ss")
    assert "%40" not in config.read_text() and "Ω" not in config.read_text()
    assert config.with_name("site.mqtt-1.txt").stat().st_mode & 0o777 == 0o600
    assert files(config)["broker.txt"] == b"s3cret-file\n"


def test_two_phones_and_an_editor_lose_nothing(config):
    first = form(config).fill("site", altitude="10").add("sensor", topic="roof")
    second = Phone(first.ask).fill("site", timezone="europe/athens").fill("sensor", scale="-1")
    third = Phone(first.ask).fill("site", altitude="30").remove("sensor")
    config.write_text(SITE.replace("tilt = 22.5", "tilt = 25 # by hand"))
    first.saves(), second.add("sensor", topic="yard").saves()
    site = load_site(config)
    assert (site.location.altitude, site.location.timezone) == (10, "Europe/Athens")
    assert [(s.topics[0], s.scale) for s in site.sensors] == [
        *(("shed/a", -1), ("roof", None), ("yard", None))
    ]
    problems = third.refusals()
    assert "10" in problems["site", "altitude"] and "meantime" in problems["sensor", None]
    assert load_site(config) == site
    third.saves()  # The second press replaces what the first was warned of, and nothing else.
    site = load_site(config)
    assert (site.location.altitude, site.location.timezone) == (30, "Europe/Athens")
    assert (len(site.sensors), site.plant.tilt) == (2, 25)


def test_a_typed_password_does_not_go_to_an_address_that_another_phone_has_set(config):
    phone = form(config, LOGINS).fill("mqtt", password="new")
    config.write_text(LOGINS.replace("mqtt://127.0.0.1:9", "mqtt://127.0.0.1:10"))
    assert "127.0.0.1:10" in phone.refusals()["mqtt", "url"]


def test_a_renamed_site_keeps_its_stored_files_and_says_so(config):
    state = Path(os.environ["STATE_DIRECTORY"], "park-a.json")
    state.parent.mkdir(), state.touch(), config.write_text(SITE)
    for name in ("Πάρκο Α", "park-b", "park-a"):  # noqa: RUF001
        [note] = Phone(in_process(config)).fill("site", id=name).saves()
        assert f"sunahead/{name}/forecast" in note
        assert default_path(load_site(config)) == state
    assert "state_name" not in config.read_text()
    assert "afresh" in Phone(in_process(config)).fill("site", latitude="40").saves()[0]


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"\0" * 300,
        b'[site]\n# latitude = 0\n[camera]\nsource = "/dev/video0"\nmask = "gone.png"\n',
        b"[site\nid = my park\nlatitude = 37,97\nlatitud = 3\n[site]\nid = 1\n?!\n[sight]\na = 1\n",
        b"stray = 1\n[plant]\ncapacity_kw = 5,5\ntilt = [\n[forecast]\nramp_threshold = 9\n",
        b"[sensor]\ntopic = 'a'\n[sensor]\ntopic = 'b'\n[[web]]\nport='x'\n[mqtt]\npassword = 'p'",
        b'site = {id = "x"} # Gr\xfc\xdfe\r\nplant.array = [{capacity_kw = 5}]\r\n',
        SITE.encode("utf-16"),
        SITE.encode("utf-8-sig"),
    ],
)
def test_set_up_makes_a_working_file_of_a_blank_or_broken_one(config, text):
    phone = form(config, text, mode="setup").fill("site", id="Ω 1", longitude="52°30'N 13°24'E")
    if b"tilt = [" in text:
        assert list(phone.refusals()) == [("plant.array", "tilt")]
        phone.fill("plant.array", tilt="")
    phone.saves()
    place = check_site(config).site.location
    assert (place.id, place.latitude, place.longitude) == ("Ω 1", 52.5, 13.4)
    assert files(config).get("site.toml.bak", b"") == text
    for kept in (b"Gr\xfc\xdfe\r\n", b"gone.png", b"latitud = 3", b"ramp_threshold = 9"):
        assert (kept in config.read_bytes()) == (kept in text)


def test_set_up_fills_in_the_images_blank_file(config, fake_pi):
    blank = (Path(__file__).parents[3] / "firmware_config/blank-site.toml").read_text()
    form(config, blank, mode="setup").fill("site", latitude="37,97 23,73").saves()
    assert config.read_text().replace("\nlatitude = 37.97\nlongitude = 23.73", "") == blank


@pytest.mark.parametrize("key", ["password_file", "password_env", "cert_file"])
def test_set_up_does_not_repair_a_file_by_taking_a_guard_off_the_page(config, key):
    text = f'{SITE}[web]\n{key} = "gone"\n'
    assert key in form(config, text, mode="setup").refusals()[None, None]
    assert config.read_text() == text


def test_a_newer_file_is_not_overwritten(config):
    assert "Upgrade" in form(config, f"format = 2\n{SITE}", mode="setup").refusals()[None, None]


def test_saves_are_limited_in_rate(config):
    ask = form(config).ask
    for altitude in range(MAX_SAVES_A_MINUTE):
        Phone(ask).fill("site", altitude=str(altitude)).saves()
    with pytest.raises(Refusal, match="too many"):
        Phone(ask).fill("site", altitude="99").save()

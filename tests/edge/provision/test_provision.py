import lzma
import re
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.site_file import load_site
from sunahead.core.errors import InputError
from sunahead.daemon.site_check import check_site
from sunahead.provision.card import CardRequest, make_card
from sunahead.provision.device_file import (
    DeviceSettings,
    checked_device,
    device_text,
    hostname_for,
    load_device,
    parse_device,
)
from sunahead.runtimes.bundle import DEFAULT, open_bundle
from tests.support.cameras import plain_image
from tests.support.cards import (
    CAMERA_SITE,
    card_image,
    everything,
    files_in,
    mounted_card,
    unpacked,
)
from tests.support.commands import refusal, succeeds
from tests.support.pi_root import FIRMWARE

# IEEE 802.11i's own test vector, for the network IEEE and the passphrase "password".
KEY = "f42c6fc52df0ebef9ebb4b90b38a5f902e83fe1b135a70e23aed762e9710a12e"


def test_a_card_and_an_image_get_the_same_files_and_they_read_back(tmp_path):
    (tmp_path / "roof.png").write_bytes(plain_image((255, 255, 255), ".png"))
    text = f'{CAMERA_SITE}mask = "{tmp_path}/roof.png"\n'
    (config := tmp_path / "park.toml").write_text(text, encoding="utf-16", newline="\r\n")
    options = ["--config", config, "--model", DEFAULT, *everything(tmp_path)]
    card, image = mounted_card(tmp_path), card_image(tmp_path)
    assert "http://park-a.local:8080/" in succeeds("provision", *options, "--boot", card)
    for _ in range(2):
        succeeds("provision", *options, "--image", image)
    folder = unpacked(image, tmp_path / "back") / "sunahead"
    assert files_in(folder) == files_in(card / "sunahead")

    checked, device = check_site(folder / "site.toml"), load_device(folder / "device.toml")
    assert (checked.broker.login.username, checked.broker.login.password) == (
        "park",
        "broker secret",
    )
    assert (checked.site.web.host, checked.page_password) == ("0.0.0.0", "page secret")
    assert checked.mask.all()
    assert "# by the gate" in (folder / "site.toml").read_text()
    assert "secret" not in (folder / "site.toml").read_text()
    assert (device.wifi_password, device.wifi_country) == (KEY, "GR")
    assert (tmp_path / "key.pub").read_text().startswith(device.ssh_key)
    assert open_bundle(folder / "model").manifest == open_bundle().manifest


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("37.97", "37,97", ["line 3", "as in 37.97"]),
        ("12.5", '"12,5"', ["line 5", "as in 12.5"]),
        ("longitude", "Longtitude", ["line 4", "Did you mean 'longitude'?"]),
        ("[camera]", "[camra]", ["line 7", "Did you mean 'camera'?"]),
        ("picamera2", "picam", ["line 8", '"picamera2"']),
        ("37.97", "137.97", ["line 3", "latitude"]),
    ],
)
def test_a_mistake_gets_its_line_and_its_fix_and_the_card_stays_blank(old, new, words, tmp_path):
    (config := tmp_path / "site.toml").write_text(CAMERA_SITE.replace(old, new), newline="\r\n")
    message = refusal("provision", "--config", config, "--boot", card := mounted_card(tmp_path))
    assert all(word in message for word in words), message
    assert not (card / "sunahead").exists()


def test_the_site_file_that_was_on_the_card_is_kept(tmp_path):
    (config := tmp_path / "site.toml").write_text(CAMERA_SITE)
    (folder := mounted_card(tmp_path) / "sunahead").mkdir()
    (folder / "site.toml").write_text("# calibrated with care")
    succeeds("provision", "--config", config, "--boot", folder.parent)
    assert (folder / "site.toml.earlier-1").read_text() == "# calibrated with care"
    assert load_site(folder / "site.toml") == load_site(config)


def test_a_card_keeps_the_settings_that_are_not_given_and_says_so(tmp_path):
    (config := tmp_path / "site.toml").write_text(CAMERA_SITE)
    command = ("provision", "--config", config, "--boot", card := mounted_card(tmp_path))
    succeeds(*command, *everything(tmp_path), "--rtc", "ds3231")
    first = load_device(path := card / "sunahead/device.toml")
    assert "keeps its Wi-Fi, SSH key, battery clock." in succeeds(*command)
    assert load_device(path) == first
    succeeds(*command, "--wifi-country", "CY", "--rtc", "")
    second = load_device(path)
    assert (second.wifi_password, second.wifi_country, second.rtc) == (KEY, "CY", None)
    succeeds(*command, "--wifi", "")
    assert load_device(path) == DeviceSettings("park-a", ssh_key=first.ssh_key)


def test_only_their_owner_can_read_a_cards_secrets(tmp_path):
    (config := tmp_path / "site.toml").write_text(CAMERA_SITE)
    succeeds("provision", "--config", config, *everything(tmp_path), "--out", tmp_path / "out")
    secrets = [
        path
        for path in tmp_path.glob("out/park-a/sunahead/*")
        if re.search(f"secret|{KEY}", path.read_text())
    ]
    assert [stat.S_IMODE(path.stat().st_mode) for path in secrets] == [0o600] * 3


@pytest.mark.parametrize(
    ("site_id", "hostname"),
    [
        ("Πάρκο-2", "parko-2"),
        ("Θεσσαλονίκη", "thessaloniki"),
        ("Пловдив", "plovdiv"),
        ("Mu\u0308hle_Süd", "muhle-sud"),
    ],
)
def test_an_id_in_any_alphabet_gives_its_own_hostname(site_id, hostname):
    assert hostname_for(site_id) == hostname


@given(st.text(max_size=70))
def test_any_id_gives_a_hostname_that_the_device_accepts(site_id):
    device = DeviceSettings(hostname_for(site_id))
    assert checked_device(device) == device


def test_every_line_of_the_blank_device_file_can_be_switched_on():
    text = (FIRMWARE / "blank-device.toml").read_text()
    assert parse_device(text) == DeviceSettings()
    device = parse_device(re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE))
    assert (device.address, device.rtc) == ("192.168.1.50/24", "ds3231")
    assert parse_device('Time_Servers = ["a", "b"]').time_servers == "a b"


def test_the_wrong_place_is_refused(tmp_path):
    (config := tmp_path / "site.toml").write_text(CAMERA_SITE)
    (packed := tmp_path / "card.img.xz").write_bytes(lzma.compress(b""))
    (short := tmp_path / "short.img").write_bytes(card_image(tmp_path).read_bytes()[: 5 << 20])
    for option, place, words in [
        ("--boot", tmp_path, "not a Raspberry Pi's boot partition"),
        ("--image", packed, "Unpack"),
        ("--image", short, "cut short"),
        ("--image", config, "no FAT partition"),
    ]:
        assert words in refusal("provision", "--config", config, option, place)


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (DeviceSettings(wifi_ssid="park", wifi_password="long enough"), "country"),
        (DeviceSettings(wifi_ssid="park", wifi_password="short", wifi_country="GR"), "8 to 63"),
        (DeviceSettings(ssh_key="-----BEGIN OPENSSH PRIVATE KEY-----"), "private"),
        (DeviceSettings(ssh_key="ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIGx0"), "damaged"),
        (DeviceSettings(wifi_ssid="Park\u00a0A", wifi_country="GR"), "invisible"),
        (DeviceSettings(hostname="a;reboot"), "hostname"),
        (DeviceSettings(wifi_ssid="park", wifi_country="uk"), "ISO 3166. Write GB"),
        (DeviceSettings(wifi_ssid="park", wifi_country="XX"), "ISO 3166"),
        (DeviceSettings(address="192.168.1.50"), "192.168.1.50/24"),
        (DeviceSettings(address="192.168.1.255/24"), "no computer"),
        (DeviceSettings(address="192.168.1.50/24", gateway="192.168.2.1"), "in 192.168.1.0/24"),
        (DeviceSettings(gateway="192.168.1.1"), "no address"),
        (DeviceSettings(dns_servers="router"), "not an address"),
        (DeviceSettings(time_servers="192.168.1.300"), "time_servers"),
        (DeviceSettings(time_servers="a\n[Time]"), "time_servers"),
        (DeviceSettings(rtc="ds3231,addr=1"), "one of ds1307"),
    ],
)
def test_what_would_leave_a_device_unreachable_is_refused(device, words, tmp_path):
    with pytest.raises(InputError, match=words):
        make_card(CardRequest(CAMERA_SITE, tmp_path, device))


@given(
    st.text(
        st.characters(exclude_categories=["Cs", "Cc"], exclude_characters="\ufffd\u00a0"),
        min_size=1,
        max_size=8,
    )
)
def test_any_network_name_survives_the_device_file(tmp_path_factory, ssid):
    device = checked_device(DeviceSettings("a", ssid, "passphrase", "us"))
    (path := tmp_path_factory.getbasetemp() / "device.toml").write_text(device_text(device))
    assert load_device(path) == device

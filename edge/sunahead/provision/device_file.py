"""`device.toml`: the name, network, clock and SSH key of the computer that a site runs on."""

import base64
import hashlib
import re
import unicodedata
from importlib import resources
from pathlib import Path

import msgspec

from sunahead.config.site_file import parse_toml, suggest
from sunahead.core.errors import InputError
from sunahead.core.files import KIB, read_text
from sunahead.provision.addresses import checked_address, checked_servers

NAME = "device.toml"
FORMAT = 1
# This leaves room for many SSH keys.
MAX_BYTES = 32 * KIB

# The battery clocks of Raspberry Pi's `i2c-rtc` overlay that are common on modules and HATs.
RTC_CHIPS = ("ds1307", "ds1339", "ds3231", "mcp7940x", "pcf2127", "pcf8523", "pcf85063", "pcf8563")

# A key of a group means nothing without the others, so a card keeps or loses a group as a whole.
_GROUPS = {
    "Wi-Fi": ("wifi_ssid", "wifi_password", "wifi_country"),
    "SSH key": ("ssh_key",),
    "address": ("address", "gateway"),
    "DNS servers": ("dns_servers",),
    "time servers": ("time_servers",),
    "battery clock": ("rtc",),
}
# The European Union writes these for two countries whose ISO 3166 codes are others.
_COUNTRY_SLIPS = {"UK": "GB", "EL": "GR"}
_SSH_KEY = re.compile(r"((?:ssh|ecdsa|sk)-[\w@.-]+)\s+([A-Za-z0-9+/=]+)(?:\s.*)?")


class DeviceSettings(msgspec.Struct, frozen=True, omit_defaults=True):
    """The keys of `device.toml`. Without a `wifi_password`, the network is an open one."""

    hostname: str | None = None
    wifi_ssid: str | None = None
    wifi_password: str | None = None
    wifi_country: str | None = None
    ssh_key: str | None = None
    address: str | None = None
    gateway: str | None = None
    dns_servers: str | None = None
    time_servers: str | None = None
    rtc: str | None = None


def load_device(path: Path) -> DeviceSettings:
    """Read and check a device file."""
    text = read_text(path, MAX_BYTES)
    try:
        return parse_device(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_device(text: str) -> DeviceSettings:
    """Parse and check a device file's text. Its keys may be in upper or lower case."""
    keys = {key.lower(): value for key, value in parse_toml(text).items()}
    if (version := keys.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"format {version!r} is unknown. Upgrade sunahead.")
    for key, value in keys.items():
        if key not in DeviceSettings.__struct_fields__:
            raise InputError(f"no key '{key}'. {suggest(key, [*DeviceSettings.__struct_fields__])}")
        if key.endswith("_servers") and isinstance(value, list):
            keys[key] = " ".join(map(str, value))
        elif not isinstance(value, str):
            raise InputError(f'{key} must be text. Put it in "quotes".')
    return checked_device(DeviceSettings(**keys))


def device_text(device: DeviceSettings) -> str:
    """Return the content of the device file for these settings."""
    import tomlkit  # A boot only reads the file, and should not wait for this.

    return tomlkit.dumps({"format": FORMAT, **msgspec.to_builtins(device)})


def keeping(earlier: DeviceSettings, asked: DeviceSettings) -> tuple[dict[str, str], list[str]]:
    """Return the keys of a card's `earlier` settings that stay, and the names of their groups.

    A group stays unless `asked` gives its first key. Empty text there removes it.
    """
    old = msgspec.to_builtins(earlier)
    groups = {
        name: keys
        for name, keys in _GROUPS.items()
        if keys[0] in old and getattr(asked, keys[0]) is None
    }
    kept = {key: old[key] for keys in groups.values() for key in keys if key in old}
    if "wifi_country" in kept and asked.wifi_country:
        del kept["wifi_country"]
    return kept, list(groups)


def checked_device(device: DeviceSettings) -> DeviceSettings:
    """Check and normalize the settings, and replace the Wi-Fi passphrase with its key."""
    given: dict[str, str] = msgspec.to_builtins(device)
    for key, value in given.items():
        if "\ufffd" in value:
            raise InputError(f"{key} is in an unknown encoding. Save the file as UTF-8.")
    trimmed = {key: value.strip().lower() for key, value in given.items() if value.strip()}
    hostname, rtc = trimmed.get("hostname"), trimmed.get("rtc")
    if hostname and not re.fullmatch("(?!-)[a-z0-9-]{1,63}(?<!-)", hostname):
        raise InputError("hostname has more than letters, digits and inner hyphens. Change it.")
    if rtc and rtc not in RTC_CHIPS:
        raise InputError(f"rtc: {rtc[:20]!r} is unknown. Name one of {', '.join(RTC_CHIPS)}.")
    ssid = unicodedata.normalize("NFC", device.wifi_ssid or "")
    password, country = device.wifi_password, trimmed.get("wifi_country", "").upper()
    _check_wifi(ssid, password, country)
    address, gateway = checked_address(trimmed.get("address"), trimmed.get("gateway"))
    return DeviceSettings(
        hostname=hostname,
        wifi_ssid=ssid or None,
        wifi_password=_wifi_key(ssid, password) if password else None,
        wifi_country=country or None,
        ssh_key=_ssh_keys(device.ssh_key or "") or None,
        address=address,
        gateway=gateway,
        dns_servers=checked_servers("dns_servers", device.dns_servers, names=False),
        time_servers=checked_servers("time_servers", device.time_servers, names=True),
        rtc=rtc,
    )


def hostname_for(site_id: str) -> str:
    """Return the valid hostname that is closest to a site's id, in any alphabet."""
    from anyascii import anyascii  # A boot never needs this.

    ascii_id = anyascii(unicodedata.normalize("NFC", site_id)).lower()
    return re.sub("[^a-z0-9-]+", "-", ascii_id)[:63].strip("-") or "sunahead"


def _check_wifi(ssid: str, password: str | None, country: str) -> None:
    if any(unicodedata.category(c) == "Cc" or c == "\u00a0" for c in ssid + (password or "")):
        raise InputError("the Wi-Fi name or password holds an invisible character. Type it again.")
    if password and not ssid:
        raise InputError("there is a Wi-Fi password and no network. Give the network's name.")
    if len(ssid.encode()) > 32:
        raise InputError("the Wi-Fi name has over 32 bytes. Check its spelling.")
    if ssid and country not in _country_codes():
        meant = _COUNTRY_SLIPS.get(country)
        remedy = f"Write {meant}." if meant else "Give its two letters, such as GR or US."
        cause = f"{country[:20]!r} is no country code of ISO 3166" if country else "it is missing"
        raise InputError(f"Wi-Fi stays off without its country, and {cause}. {remedy}")


def _country_codes() -> set[str]:
    """Read the codes of ISO 3166 from the time zone database's list of countries."""
    table = resources.files("tzdata").joinpath("zoneinfo/iso3166.tab").read_text(encoding="utf-8")
    return set(re.findall(r"^([A-Z]{2})\t", table, re.MULTILINE))


def _wifi_key(ssid: str, password: str) -> str:
    """Derive the 256-bit pre-shared key, in hex, by PBKDF2 as IEEE 802.11i specifies.

    A password of 64 hex digits is already such a key.
    """
    if re.fullmatch("[0-9a-fA-F]{64}", password):
        return password.lower()
    if not 8 <= len(password.encode()) <= 63:
        raise InputError("a Wi-Fi password has 8 to 63 characters. Check it.")
    return hashlib.pbkdf2_hmac("sha1", password.encode(), ssid.encode(), 4096, 32).hex()


def _ssh_keys(text: str) -> str:
    """Check the public keys in a text, and return them one to a line, without their comments."""
    if "PRIVATE KEY" in text or "PuTTY-User-Key" in text:
        raise InputError("the SSH key is a private one. Give the file whose name ends in .pub.")
    keys = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        if not line.startswith("#"):
            if not (match := _SSH_KEY.fullmatch(line)) or not _is_complete_key(match[1], match[2]):
                raise InputError("the SSH key is damaged. Give one line as in id_ed25519.pub.")
            keys.append(f"{match[1]} {match[2]}")
    return "\n".join(keys)


def _is_complete_key(kind: str, encoded: str) -> bool:
    """Return whether an SSH public key's base64 text is complete and of the stated kind.

    A key is a series of fields, each preceded by its length in four bytes. The first is its kind.
    """
    try:
        blob, fields = base64.b64decode(encoded, validate=True), []
    except ValueError:
        return False
    while blob and (end := 4 + int.from_bytes(blob[:4])) <= len(blob):
        fields.append(blob[4:end])
        blob = blob[end:]
    return not blob and len(fields) > 1 and fields[0] == kind.encode()

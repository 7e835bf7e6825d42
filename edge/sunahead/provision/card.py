"""The files of one site's card, checked as the device will check them."""

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from sunahead.config.site import Site
from sunahead.config.site_edit import edited
from sunahead.config.site_file import parse_site
from sunahead.config.site_folder import MASK, MODEL, SITE
from sunahead.core.errors import InputError
from sunahead.core.files import MIB, read_bytes
from sunahead.core.frame_limits import MAX_BYTES as MAX_FILE_BYTES
from sunahead.daemon.site_check import check_site
from sunahead.provision import device_file
from sunahead.provision.device_file import DeviceSettings, checked_device, device_text, hostname_for
from sunahead.runtimes.bundle import MAX_MANIFEST_BYTES, open_bundle
from sunahead.runtimes.manifest import CARD, MANIFEST
from sunahead.runtimes.model import load_model

# Each (section, key) of a site file that names a file, and the name that the file gets on the card.
_NAMES_ON_CARD = {
    ("camera", "mask"): MASK,
    ("camera", "password_file"): "camera-password.txt",
    ("camera", "ca_file"): "camera-ca.pem",
    ("mqtt", "password_file"): "mqtt-password.txt",
    ("mqtt", "ca_file"): "mqtt-ca.pem",
    ("mqtt", "cert_file"): "mqtt-cert.pem",
    ("mqtt", "key_file"): "mqtt-key.pem",
    ("web", "password_file"): "page-password.txt",
    ("web", "cert_file"): "page-cert.pem",
    ("web", "key_file"): "page-key.pem",
}


@dataclass(frozen=True)
class CardRequest:
    """What is wanted on a card.

    `text` is the content of a site file, whose paths are relative to `folder`. `passwords` are
    keyed by the section of the site file that they belong to.
    """

    text: str
    folder: Path
    device: DeviceSettings
    mqtt_username: str | None = None
    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Card:
    """A checked site, and the contents of its card's files by their paths in its folder.

    `device` is checked and complete. `asked` is as the user gave it, with None for a key left out.
    """

    site: Site
    device: DeviceSettings
    asked: DeviceSettings = field(repr=False)
    files: Mapping[str, bytes] = field(repr=False)


def make_card(request: CardRequest) -> Card:
    """Gather a card's files, and raise `InputError` for anything that the device would refuse."""
    site, files = parse_site(request.text), {}
    changes: dict[str, dict[str, object]] = {}
    for (section, key), name in _NAMES_ON_CARD.items():
        if key == "password_file" and (password := request.passwords.get(section)):
            files[name] = f"{password}\n".encode()
            changes.setdefault(section, {})["password_env"] = None
        elif path := getattr(getattr(site, section), key, None):
            files[name] = _read_named_file(request.folder / path, f"[{section}] {key}")
        if name in files:
            changes.setdefault(section, {})[key] = name
    if request.mqtt_username:
        changes.setdefault("mqtt", {})["username"] = request.mqtt_username
    if "web" in request.passwords and site.web.host == "127.0.0.1":
        changes["web"]["host"] = "0.0.0.0"  # Otherwise no phone could reach the page.
    device = request.device
    device = checked_device(
        replace(device, hostname=device.hostname or hostname_for(site.location.id))
    )
    files[device_file.NAME] = device_text(device).encode()
    files[SITE] = edited(request.text, changes).encode()
    return Card(_check_as_on_device(files), device, request.device, files)


def model_files(path: Path) -> dict[str, bytes]:
    """Check a bundle against its test vectors, and return its files by their paths on the card.

    The manifest comes last, so it is written only after the files that it lists.
    """
    load_model(bundle := open_bundle(path))
    files = {name: bundle.read(name) for name in bundle.manifest.sha256}
    with suppress(InputError):
        files[CARD] = read_bytes(bundle.folder / CARD, MIB)
    files[MANIFEST] = read_bytes(bundle.folder / MANIFEST, MAX_MANIFEST_BYTES)
    return {f"{MODEL}/{name}": content for name, content in files.items()}


def _read_named_file(path: Path, key: str) -> bytes:
    try:
        return read_bytes(path, MAX_FILE_BYTES)
    except (InputError, ValueError) as error:
        # A password may have been typed in place of its file's name.
        cause = "no readable file has that name. Check it." if "password" in key else error
        raise InputError(f"{key}: {cause}") from None


def _check_as_on_device(files: Mapping[str, bytes]) -> Site:
    """Write the files to a temporary folder, and check them there as the daemon will."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        try:
            checked = check_site(config := Path(scratch, SITE))
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{config}: ").replace(scratch, "")) from None
    site = checked.site
    for section in ("camera", "mqtt", "web"):
        if getattr(getattr(site, section), "password_env", None):
            raise InputError(
                f"[{section}] password_env: a card has no variables. Use password_file."
            )
    if checked.broker.login and not site.mqtt.password_file and not site.mqtt.cert_file:
        raise InputError("[mqtt] has a username and no password. Give --mqtt-password-file.")
    return site

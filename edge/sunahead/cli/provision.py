"""`sunahead provision`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sunahead.core.errors import InputError

_CONFIG_HELP = "The site file. With --sites, it holds what all sites share."


def provision(
    config: Annotated[Path | None, typer.Option("--config", help=_CONFIG_HELP)] = None,
    sites: Annotated[Path | None, typer.Option(help="A CSV with a row for each site.")] = None,
    site_id: Annotated[str | None, typer.Option("--id", help="Only this site of the CSV.")] = None,
    boot: Annotated[Path | None, typer.Option(help="A flashed card's mounted bootfs.")] = None,
    image: Annotated[Path | None, typer.Option(help="An .img file to write into.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Gets a folder, or a copy of --image, for each site.")
    ] = None,
    wifi: Annotated[str | None, typer.Option(metavar="SSID", help="The network's name.")] = None,
    wifi_password_file: Annotated[
        Path | None, typer.Option(help="Holds the Wi-Fi password. Without it, you are asked.")
    ] = None,
    wifi_country: Annotated[str | None, typer.Option(help="Two letters, such as GR.")] = None,
    ssh_key: Annotated[Path | None, typer.Option(help="A public key, for 'technician'.")] = None,
    address: Annotated[
        str | None, typer.Option(help="A static address, such as 192.168.1.50/24.")
    ] = None,
    gateway: Annotated[str | None, typer.Option(help="The router, with --address.")] = None,
    dns_servers: Annotated[str | None, typer.Option(help="Addresses, with commas.")] = None,
    time_servers: Annotated[str | None, typer.Option(help="NTP servers, with commas.")] = None,
    rtc: Annotated[
        str | None, typer.Option(metavar="CHIP", help="An I2C battery clock, such as ds3231.")
    ] = None,
    mqtt_user: Annotated[str | None, typer.Option(help="The broker's login.")] = None,
    mqtt_password_file: Annotated[
        Path | None, typer.Option(help="Holds the broker's password. Without it, you are asked.")
    ] = None,
    page_password_file: Annotated[
        Path | None, typer.Option(help="Opens the status page to the network.")
    ] = None,
    model: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="A model bundle.")] = None,
) -> None:
    """Check a site file, and write it to a card with its network, SSH key, logins and model.

    With no --boot, --image or --out, it only checks. The card keeps the network, clock and SSH
    settings that are not given. Empty text, as in --wifi "", removes one.
    """
    from sunahead.config.site_file import MAX_BYTES, explained, load_site, parse_toml
    from sunahead.core.files import read_text
    from sunahead.provision import deliver, device_file
    from sunahead.provision.card import CardRequest, make_card, model_files
    from sunahead.provision.table import read_table
    from sunahead.provision.volumes import Folder, Image

    if not (config or sites):
        raise InputError("no site is named. Give --config site.toml, or --sites sites.csv.")
    if boot and (image or out):
        raise InputError("--boot goes with neither --image nor --out. Give one place to write.")
    if config and not sites:
        load_site(config)
    text = read_text(config, MAX_BYTES) if config else ""
    passwords = {
        "mqtt": _read_password("mqtt", mqtt_password_file, prompt_for=mqtt_user),
        "web": _read_password("page", page_password_file),
    }
    device = device_file.DeviceSettings(
        wifi_ssid=wifi,
        wifi_password=_read_password("wifi", wifi_password_file, prompt_for=wifi),
        wifi_country=wifi_country,
        ssh_key=read_text(ssh_key, device_file.MAX_BYTES) if ssh_key else None,
        address=address,
        gateway=gateway,
        dns_servers=dns_servers,
        time_servers=time_servers,
        rtc=rtc,
    )
    given = {section: password for section, password in passwords.items() if password}
    request = CardRequest(text, config.parent if config else Path(), device, mqtt_user, given)
    with explained(config or Path(), text):
        parse_toml(text)
        cards = [] if sites else [make_card(request)]
    cards = read_table(sites, request) if sites else cards
    if site_id and not (cards := [card for card in cards if card.site.location.id == site_id]):
        raise InputError(f"{sites or config}: no site has the id {site_id!r}. Check --id.")
    bundle = model_files(model) if model else {}
    if out:
        for line in deliver.write_to_folder(cards, bundle, out, image):
            print(line, flush=True)
    elif target := boot or image:
        volume = Folder(target) if boot else Image(target)
        print(deliver.write_to_volume(cards, bundle, volume, target))
    else:
        print(*(f"{card.site.location.id} is valid." for card in cards), sep="\n")


def _read_password(name: str, file: Path | None, prompt_for: str | None = None) -> str | None:
    """Read a password from its file, or else prompt for that of the login or network `prompt_for`.

    A password is never an option's value, which any user of the computer could read.
    """
    from sunahead.config.logins import read_password_file

    option = f"--{name}-password-file"
    if file or not prompt_for:
        return read_password_file(option, file) if file else None
    if not sys.stdin.isatty():
        raise InputError(f"{prompt_for!r} needs a password. Put it in a file, and give {option}.")
    return str(typer.prompt(f"The password of {prompt_for}", "", hide_input=True, err=True)) or None

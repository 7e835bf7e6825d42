"""Checking the network keys of `device.toml`. A wrong one leaves a device out of reach."""

import re
from ipaddress import IPv4Address, IPv4Interface, ip_address

from sunahead.core.errors import InputError

_MAX_SERVERS = 8
_HOST_NAME = re.compile(r"(?!.{254})([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z][a-z0-9-]{0,62}")


def checked_address(address: str | None, gateway: str | None) -> tuple[str | None, str | None]:
    """Return a static IPv4 address with its prefix length, and its gateway, in their usual form.

    The address may have a netmask in place of the length, as in 192.168.1.50/255.255.255.0.
    """
    if not address:
        if gateway:
            raise InputError("there is a gateway and no address. Give the device's own address.")
        return None, None
    try:
        interface = IPv4Interface(address.replace(" ", ""))
    except ValueError:
        interface = None
    if not interface or not 8 <= interface.network.prefixlen <= 30:
        raise InputError("address must have its network's length, as in 192.168.1.50/24.")
    if not _is_host(interface.ip, interface):
        raise InputError(f"address: no computer can have {interface}. Ask for a free address.")
    if not gateway:
        return str(interface), None
    try:
        router = IPv4Address(gateway)
    except ValueError:
        raise InputError("gateway must be an address, as in 192.168.1.1.") from None
    if router == interface.ip or not _is_host(router, interface):
        raise InputError(f"gateway must be another computer in {interface.network}. Check both.")
    return str(interface), str(router)


def checked_servers(key: str, text: str | None, *, names: bool) -> str | None:
    """Return a list of servers with a space between them. Any usual separator is understood.

    They are IPv4 addresses. With `names`, host names and IPv6 addresses are allowed too.
    """
    servers = re.findall(r"[^\s,;]+", (text or "").lower())
    if len(servers) > _MAX_SERVERS:
        raise InputError(f"{key} lists over {_MAX_SERVERS} servers. Keep the nearest.")
    for server in servers:
        try:
            valid = "%" not in server and (ip_address(server).version == 4 or names)
        except ValueError:
            valid = names and bool(_HOST_NAME.fullmatch(server))
        if not valid:
            kind = "a host's name or address" if names else "an address"
            raise InputError(f"{key}: {server[:64]!r} is not {kind}. Write it as in 192.168.1.1.")
    return " ".join(servers) or None


def _is_host(address: IPv4Address, interface: IPv4Interface) -> bool:
    """Return whether a computer on the interface's network can have this address."""
    network = interface.network
    special = address.is_loopback or address.is_multicast or address.is_reserved
    return network.network_address < address < network.broadcast_address and not special

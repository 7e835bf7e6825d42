"""NetworkManager's profiles for a device's settings, in the format of nm-settings-keyfile(5)."""

import uuid

from sunahead.provision.device_file import DeviceSettings

WIFI, WIRED = "sunahead", "sunahead-wired"


def wifi_profile(device: DeviceSettings) -> str | None:
    """Return a profile that keeps trying to join the Wi-Fi network, or None if there is none."""
    if not device.wifi_ssid:
        return None
    # Written as a list of bytes, any name is safe without escaping.
    name = "".join(f"{byte};" for byte in device.wifi_ssid.encode())
    lines = [
        f"# country {device.wifi_country}",
        *(*_connection(WIFI, "wifi"), "auth-retries=0"),
        *("[wifi]", f"ssid={name}", "hidden=true", "powersave=2"),
        *_addresses(device),
    ]
    if device.wifi_password:
        lines += ["[wifi-security]", "key-mgmt=wpa-psk", f"psk={device.wifi_password}"]
    return "\n".join(lines) + "\n"


def wired_profile(device: DeviceSettings) -> str | None:
    """Return a profile for the cable, or None if NetworkManager's own, with DHCP, will do.

    A device with Wi-Fi has its static address there, so a cable still reaches it by DHCP.
    """
    if device.wifi_ssid or not (device.address or device.dns_servers):
        return None
    lines = [*_connection(WIRED, "ethernet"), "autoconnect-priority=100", *_addresses(device)]
    return "\n".join(lines) + "\n"


def _connection(name: str, kind: str) -> list[str]:
    identity = uuid.uuid5(uuid.NAMESPACE_DNS, name)
    return [
        "[connection]",
        f"id={name}",
        f"uuid={identity}",
        f"type={kind}",
        "autoconnect-retries=0",
    ]


def _addresses(device: DeviceSettings) -> list[str]:
    lines = ["[ipv4]", "method=manual" if device.address else "method=auto"]
    if device.address:
        lines.append(f"address1={device.address}")
    if device.gateway:
        lines.append(f"gateway={device.gateway}")
    if device.dns_servers:
        lines.append(f"dns={device.dns_servers.replace(' ', ';')};")
    return [*lines, "[ipv6]", "method=auto"]

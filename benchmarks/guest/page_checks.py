"""A check of a card that is set up with a text editor and the page alone."""

import json
import subprocess

from benchmarks.guest import network
from benchmarks.guest.disk import boot_partition
from benchmarks.guest.programs import run
from benchmarks.guest.site import BROKER_USER, CARD_FOLDER, PASSWORDS, SITE_ID, GuestSite, Message

# Runs Python as the daemon's user, in the daemon's view of the files.
_AS_DAEMON = (
    "nsenter --mount --target {pid} setpriv --reuid sunahead --regid sunahead --clear-groups "
    "/opt/sunahead/bin/python -c '{code}' 2>&1 || true"
)


def set_up(site: GuestSite) -> str:
    """A blank card with page.txt serves the form, and saved settings take effect in place."""
    machine = site.machine
    site.flash()
    key = machine.key.with_suffix(".pub").read_text().strip()
    for name, line in (("page.txt", PASSWORDS["page"]), ("device.toml", f'ssh_key = "{key}"')):
        target = f"::/sunahead/{name}"
        run("mcopy", "-o", "-i", boot_partition(machine.card), "-", target, text=f"{line}\r\n")
    machine.power_on()
    machine.wait_for("the form", lambda: site.page("/settings/state")[0] == 200, pause=2)
    assert site.page("/settings/values", password=None)[0] == 401
    machine.wait_for_login()
    daemon = machine.service("MainPID")

    position = {"id": SITE_ID, "latitude": "36,605", "longitude": "-97,485"}
    login = {"username": BROKER_USER, "password": PASSWORDS["mqtt"]}
    _save(site, {"site": position, "mqtt": login})
    _from_local_broker(site, "forecast")
    camera = machine.wait_for("the camera's fault", lambda: _camera_fault(site), pause=5)
    assert "no Raspberry Pi camera is found" in camera, camera

    _save(site, {"camera": {"source": network.CAMERA_URL}})
    machine.wait_for(
        "a frame", lambda: _from_local_broker(site, "health")["camera"]["state"] == "ok", pause=5
    )
    assert machine.service("MainPID") == daemon, "a save restarted the service"
    assert "problem" not in machine.shell(f"ls {CARD_FOLDER}")
    anonymous = ["mosquitto_sub", "-h", machine.address, "-t", "#", "-W", "60"]
    assert "not authorised" in subprocess.run(anonymous, capture_output=True, text=True).stderr

    store = 'from sunahead.config.site_folder import *; store(CARD_FOLDER, "device.toml", b"")'
    for code, words in ((store, "may not write"), (f'open("{CARD_FOLDER}/device.toml")', "denied")):
        assert words in (said := machine.shell(_AS_DAEMON.format(pid=daemon, code=code))), said
    return "Two saves led to forecasts at the device's own broker, behind its new login."


def _save(site: GuestSite, changes: dict[str, dict[str, str]]) -> None:
    """Change fields of the form, which are given by their table, and press Save."""
    shown = json.loads(site.page("/settings/values")[1])["tables"]
    edits = [
        {"table": table, "before": shown[table][0], "after": shown[table][0] | fields}
        for table, fields in changes.items()
    ]
    status, reply = site.page("/settings/save", body={"edits": edits})
    assert status == 200 and json.loads(reply)["changed"], reply


def _from_local_broker(site: GuestSite, name: str) -> Message:
    """Wait for one of the site's messages at the guest's own broker."""
    command = ["mosquitto_sub", "-h", site.machine.address, "-u", BROKER_USER]
    command += ["-P", PASSWORDS["mqtt"], "-t", f"sunahead/{SITE_ID}/{name}", "-C", "1", "-W", "60"]
    text = site.machine.wait_for(
        f"the {name}", lambda: subprocess.run(command, capture_output=True).stdout, pause=2
    )
    return dict(json.loads(text))


def _camera_fault(site: GuestSite) -> str | None:
    camera = _from_local_broker(site, "health")["camera"]
    return str(camera["detail"]) if camera["state"] == "failing" else None

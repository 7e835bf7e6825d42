"""A whole site: the guest, its card, the servers around it, and a subscriber that listens."""

import base64
import http.client
import json
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.guest import network
from benchmarks.guest.disk import copy_image
from benchmarks.guest.machine import Machine
from benchmarks.guest.programs import run
from benchmarks.rig.broker import Mosquitto
from sunahead.config.site_edit import edited

SITE_ID, CARD_FOLDER = "park-a", "/boot/firmware/sunahead"
SITE_FILE = f"{CARD_FOLDER}/site.toml"
WIFI_NAME, BROKER_USER = "Πάρκο 1", "park"
PASSWORDS = {"wifi": "wifi secret", "mqtt": "broker secret", "page": "page secret"}

_READING_INTERVAL = 10  # Seconds.

Message = dict[str, Any]


def used_new_frame(forecast: Message) -> bool:
    """Return whether a forecast was made from a frame of its own minute, with no fault in it."""
    return "camera" in forecast["method"] and "frame_" not in str(forecast["flags"])


class GuestSite:
    """Everything stays up for as long as `stack` does. Its files are in `folder`, a new one.

    `forecasts` and `healths` hold all that the subscriber has received.
    """

    def __init__(self, cache: Path, folder: Path, recording: Path, stack: ExitStack) -> None:
        self.folder, self._image, self.recording = folder, cache / "image.img", recording
        folder.mkdir(parents=True)
        network.isolate()
        self.sky = network.Sky(recording)
        self.dhcp_time = network.TimeServer(network.DHCP_TIME_SERVER, self.sky)
        self.card_time = network.TimeServer(network.CARD_TIME_SERVER, self.sky)
        network.serve_camera(self.sky)
        stack.enter_context(network.dhcp_server())
        listener = network.tls_listener(self.folder, BROKER_USER, PASSWORDS["mqtt"])
        broker = stack.enter_context(Mosquitto(self.folder, listener))
        self.forecasts: list[Message] = []
        self.healths: list[Message] = []
        self._connect(broker.address.port)
        self.machine = Machine(cache / "root", self.folder)
        stack.callback(self.machine.cut_power)
        self._has_usual_card = False

    def flash(self) -> None:
        """Cut the power, and put in a card that is as the image has it."""
        self.machine.cut_power()
        self.machine.address, self.machine.has_rtc = network.GUEST, False
        self.dhcp_time.answering = self.card_time.answering = True
        self._has_usual_card = False
        copy_image(self._image, self.machine.card)

    def set_card_aside(self, name: str) -> None:
        """Cut the power and keep the card as `name`.img, so that the next check gets a new one."""
        self.machine.cut_power()
        with suppress(FileNotFoundError):
            self.machine.card.rename(self.folder / f"{name}.img")

    def provision(self, *options: str) -> None:
        """Flash a card, and write the site to it with `sunahead provision` and more options."""
        self.flash()
        camera: dict[str, object] = {
            "source": network.CAMERA_URL,
            "mask": str(self.recording / "mask.png"),
        }
        changes: dict[str, dict[str, object]] = {
            "site": {"id": SITE_ID},
            "camera": camera,
            "mqtt": {"url": f"mqtts://{network.SERVERS}", "ca_file": "ca.crt"},
            "recording": {"quota_mb": 200},
        }
        config = self.folder / "site.toml"
        config.write_text(edited((self.recording / "site.toml").read_text(), changes))
        command = [sys.executable, "-m", "sunahead", "provision", "--config", config]
        for name in ("mqtt", "page"):
            command += [f"--{name}-password-file", self.password_file(name)]
        command += ["--mqtt-user", BROKER_USER, "--ssh-key", f"{self.machine.key}.pub"]
        run(*command, "--image", self.machine.card, *options)

    def password_file(self, name: str) -> Path:
        """Write one of `PASSWORDS` to a file."""
        (path := self.folder / f"{name}.txt").write_text(f"{PASSWORDS[name]}\n")
        return path

    def start_usual_card(self) -> None:
        """Provision the card that most checks share, which has Wi-Fi too, and switch on."""
        wifi = ("--wifi", WIFI_NAME, "--wifi-country", "GR")
        self.provision(*wifi, "--wifi-password-file", str(self.password_file("wifi")))
        self._has_usual_card = True
        self.machine.power_on()

    def ensure_running(self) -> None:
        """Have the usual card forecasting from its camera, unless it already does."""
        if not (self._has_usual_card and self.machine.is_on):
            self.start_usual_card()
            self.next_forecast()
        self.machine.wait_for_login()

    def next_forecast(self, *, by_camera: bool = True, pause: float = 0.2) -> Message:
        """Wait for a new forecast, by default one that used a new frame, and return it."""
        known = len(self.forecasts)

        def found() -> Message | None:
            new = self.forecasts[known:]
            return next((f for f in new if not by_camera or used_new_frame(f)), None)

        return self.machine.wait_for("a forecast", found, pause)

    def page(
        self, path: str, password: str | None = PASSWORDS["page"], body: object = None
    ) -> tuple[int, str]:
        """Get a path of the page, or post `body` as JSON. The status is 0 if nothing answers."""
        host = f"{self.machine.address}:8080"
        headers = {"Origin": f"http://{host}", "X-Sunahead": "1"}
        if password:
            headers["Authorization"] = (
                f"Basic {base64.b64encode(f'a:{password}'.encode()).decode()}"
            )
        connection = http.client.HTTPConnection(host, timeout=300)
        with suppress(OSError, http.client.HTTPException):
            content = None if body is None else json.dumps(body)
            connection.request("POST" if content else "GET", path, content, headers)
            with connection.getresponse() as reply:
                return reply.status, reply.read().decode(errors="replace")
        return 0, ""

    def _connect(self, port: int) -> None:
        """Subscribe to the site's topics, and send its sensor's readings."""
        received = {"forecast": self.forecasts, "health": self.healths}

        def on_message(_client: object, _data: object, message: mqtt.MQTTMessage) -> None:
            if message.payload:
                received[message.topic.rpartition("/")[2]].append(json.loads(message.payload))

        def send_readings() -> None:
            while True:
                client.publish(f"sunahead/{SITE_ID}/measurement", self.sky.ghi())
                time.sleep(_READING_INTERVAL)

        client = mqtt.Client(CallbackAPIVersion.VERSION2)
        client.on_message = on_message
        client.connect("127.0.0.1", port)
        client.subscribe([(f"sunahead/{SITE_ID}/{name}", 1) for name in received])
        client.loop_start()
        threading.Thread(target=send_readings, daemon=True).start()

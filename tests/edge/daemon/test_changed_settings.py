"""Saving settings while the daemon runs, and what follows if they or the save go wrong."""

import base64
import json
import os
import shutil
import socket
import ssl
import sys
from contextlib import closing, suppress
from http.client import HTTPSConnection
from itertools import count

import pytest

from benchmarks.rig.broker import eventually, free_port
from sunahead.cameras.job import Shot
from sunahead.cli import connections
from sunahead.config.site_change import SiteChanges
from sunahead.core.reading import MeanReading
from sunahead.daemon.form_device import HeldParts
from sunahead.daemon.site_check import check_site
from sunahead.daemon.trial import Trial
from sunahead.web.access import OPENING_VARIABLE
from tests.support.certificates import issue
from tests.support.fast_daemon import fast_sunahead
from tests.support.forms import Phone, in_process, over_http
from tests.support.sites import MORNING, SITE_TEXT

LOGIN = '[mqtt]\nurl = "{}"\nusername = "park"\npassword_file = "site.mqtt-1.txt"\n'


def write_site(folder, url="mqtt://127.0.0.1:9", more=""):
    folder.mkdir(exist_ok=True)
    (folder / "site.mqtt-1.txt").write_text("old\n")
    (folder / "site.toml").write_text(SITE_TEXT + LOGIN.format(url) + more)
    return folder / "site.toml"


def name_and_password(config):
    checked = check_site(config)
    return checked.site.location.id, checked.broker.login.password


def rename(ask, name):
    Phone(ask).fill("site", id=name).fill("mqtt", password=f"for {name}").saves()


def is_killed_at(step, action):
    """Runs `action` in a copy of this process, which is killed at its file operation `step`."""
    if not (pid := os.fork()):
        steps = count()

        def audit(event, details):
            writes = event == "open" and "w" in str(details[1])
            if (writes or event in ("os.rename", "os.remove")) and next(steps) == step:
                os.kill(os.getpid(), 9)

        try:
            sys.addaudithook(audit)
            action()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, -9)
    return status == -9


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_step_of_a_save_or_its_undoing_leaves_matching_files(tmp_path):
    start, seen = write_site(tmp_path / "start"), set()
    rename(in_process(start), "first")  # This one is saved, and has not been tried yet.
    for step in count():
        config = shutil.copytree(start.parent, tmp_path / str(step)) / "site.toml"
        changes = SiteChanges(config)

        def save_and_crash(config=config, changes=changes):
            rename(in_process(config), "second")
            changes.advance(changes.content(), "starting")
            Trial(changes).__enter__()

        killed = is_killed_at(step, save_and_crash)
        seen.add(left := name_and_password(config))
        if left != ("park-a", "old"):  # What has not been tried can still be undone.
            changes.undo(changes.content(), "It failed.")
            assert name_and_password(config) == ("park-a", "old")
        if not killed:
            break
    assert seen == {("first", "for first"), ("second", "for second"), ("park-a", "old")}


def test_a_trial_outlasts_a_clean_stop_and_a_second_daemon_but_not_an_edit_by_hand(tmp_path):
    changes = SiteChanges(config := write_site(tmp_path))
    rename(in_process(config), "new")
    with Trial(changes), Trial(changes):
        assert changes.latest().stage == "starting"
    assert changes.latest().stage == "saved"
    changes.advance(changes.content(), "starting")
    config.write_text(config.read_text() + "# By hand\n")
    with Trial(changes) as trial:
        assert not trial.after_cycle()
    assert name_and_password(config) == ("new", "for new")


def test_a_mask_that_is_named_in_the_meantime_does_not_cancel_a_change(tmp_path):
    with Trial(changes := SiteChanges(config := write_site(tmp_path))) as trial:
        rename(in_process(config), "new")
        changes.amend(lambda content: content + b"# A mask\n")
        assert trial.after_cycle()
    changes.undo(changes.content(), "It failed.")
    assert name_and_password(config) == ("park-a", "old") and "# A mask" in config.read_text()


def test_a_mask_that_is_named_during_a_trial_needs_no_restart(tmp_path):
    rename(in_process(config := write_site(tmp_path)), "new")
    with Trial(changes := SiteChanges(config)) as trial:
        changes.amend(lambda content: content + b"# A mask\n")
        assert not trial.after_cycle()
    assert changes.latest() is None and "park-a" in (tmp_path / "site.toml.bak").read_text()


def test_an_edit_by_hand_that_is_put_into_effect_and_rolled_back_is_not_lost(tmp_path):
    ask = in_process(config := write_site(tmp_path))
    working = config.read_text()
    config.write_text(by_hand := f"{working}# An hour's work\n")
    Phone(ask).saves()
    SiteChanges(config).undo(config.read_bytes(), "It failed.")
    assert (config.read_text(), (tmp_path / "site.toml.bak").read_text()) == (working, by_hand)


def test_the_daemon_takes_up_a_change_and_rolls_back_those_that_fail(tmp_path, mosquitto):
    ask = over_http(port := free_port())
    config = write_site(tmp_path / "site", mosquitto.url, f"[web]\nport = {port}\n")
    config.write_text(config.read_text().replace("latitude", "# latitude"))

    def state_in(*stages):
        return eventually(lambda: (s := ask("state")).get("stage", 0) in stages and s, 120)

    with mosquitto.subscriber("sunahead/+/forecast") as lines:
        with fast_sunahead("run", "--config", config, "--or-setup") as daemon:
            assert state_in(None)["mode"] == "setup"
            Phone(ask).fill("site", latitude="37.97").saves()
            eventually(lambda: ask("state").get("mode") == "run", 120)
            rename(ask, "good")
            eventually(lambda: any(json.loads(line)["site"] == "good" for line in lines()), 120)
            state_in(None)
            working = config.read_bytes()
            for name, problem in (("raises", "ZeroDivisionError"), ("hangs", "no forecast")):
                rename(ask, name)
                assert problem in state_in("undone")["problem"]
                assert config.read_bytes() == working
            assert daemon.poll() is None
            rename(ask, "dies")
            assert daemon.wait(120) == -9
        with fast_sunahead("run", "--config", config):
            assert "crashed" in state_in("undone")["problem"]
    assert name_and_password(config) == ("good", "for good")
    passwords = sorted(path.read_text() for path in config.parent.glob("site.mqtt-*"))
    assert passwords == ["for dies\n", "for good\n"]  # The backup names the first.


def test_a_password_on_the_card_opens_the_page_unless_the_site_file_names_a_host(
    tmp_path, monkeypatch
):
    monkeypatch.setenv(OPENING_VARIABLE, str(tmp_path / "page.txt"))
    assert check_site(write_site(tmp_path)).site.web.host == "127.0.0.1"
    (tmp_path / "page.txt").write_text("open sesame\r\n")
    checked = check_site(tmp_path / "site.toml")
    assert (checked.site.web.host, checked.page_password) == ("0.0.0.0", "open sesame")
    stated = write_site(tmp_path, more='[web]\nhost = "127.0.0.1"\n')
    assert check_site(stated).site.web.host == "127.0.0.1"
    stated = write_site(tmp_path, more='[web]\nhost = "0.0.0.0"\n')
    assert check_site(stated).page_password == "open sesame"


def test_setup_keeps_the_password_of_a_broken_file_and_ends_with_the_first_good_save(tmp_path):
    (tmp_path / "page.txt").write_text("open sesame")
    config, port = tmp_path / "site.toml", free_port()
    config.write_text('[site]\nlatitude = north\n[web]\npassword_file = "page.txt"\n')
    ask = over_http(port, {"Authorization": f"Basic {base64.b64encode(b':open sesame').decode()}"})
    with fast_sunahead("setup", "--config", config, "--port", port) as setup:
        assert "line 2" in eventually(lambda: ask("state"))["problem"]
        assert over_http(port)("values") == {"status": 401}
        phone = Phone(ask).fill("site", id="a", longitude="23,73")
        assert list(phone.refusals()) == [("site", "latitude")]
        phone.fill("site", latitude="37,97").saves()
        assert setup.wait(60) == 0
    assert check_site(config).page_password == "open sesame"
    assert not (tmp_path / "site.toml.problem.txt").exists()


def test_a_service_in_set_up_keeps_https_tells_systemd_and_takes_a_correction_by_hand(
    tmp_path, monkeypatch
):
    issue(tmp_path, "ca"), issue(tmp_path, "page", "ca")
    trust, port = ssl.create_default_context(cafile=tmp_path / "ca.crt"), free_port()
    web = f'[web]\nport = {port}\ncert_file = "page.crt"\nkey_file = "page.key"\n'
    (config := tmp_path / "site.toml").write_text(web)

    def mode():
        client = HTTPSConnection("127.0.0.1", port, context=trust)
        with suppress(OSError), closing(client):
            client.request("GET", "/settings/state")
            return json.load(client.getresponse())["mode"]

    monkeypatch.setenv("NOTIFY_SOCKET", f"@sunahead-test-{port}")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + os.environ["NOTIFY_SOCKET"][1:])
        systemd.settimeout(120)
        with fast_sunahead("run", "--config", config, "--or-setup") as daemon:
            assert systemd.recv(999).startswith(b"READY=1") and mode() == "setup"
            write_site(tmp_path, more=web)
            said = iter(lambda: systemd.recv(999).partition(b"=")[0], b"READY")
            assert list(said)[-1] == b"EXTEND_TIMEOUT_USEC" and mode() == "run"
            daemon.terminate()
            assert daemon.wait(120) == 0


def test_a_test_does_not_open_what_the_daemon_holds(tmp_path, monkeypatch, simulated):
    monkeypatch.setattr(connections, "_in_own_process", pytest.fail)
    more = '[camera]\nsource = "/dev/video7"\n[sensor]\nsource = "/dev/ttyUSB7"\nregister = 1\n'
    config = write_site(tmp_path, more=more)
    shot = Shot(next(simulated.rglob("*.jpg")).read_bytes())
    held = HeldParts(check_site(config), lambda: shot, complaints=list)
    held.readings = {"ghi": MeanReading(MORNING, "ghi", 812.0)}
    phone = Phone(in_process(config, "run", connections.check_connection, held))
    assert phone.test("camera")["line"].startswith("OK    camera     it gave a frame of")
    assert phone.test("sensor")["line"] == "OK    sensor     the daemon reads 812.0 W/m2"
    assert phone.fill("sensor", baudrate="9600").test("sensor")["result"] == "skip"

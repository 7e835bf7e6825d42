"""Saving files beside the site file, directly and through the image's root service."""

import socket
import stat
import threading

import pytest

from sunahead.config.site_folder import ask_card_writer, store
from sunahead.core.errors import InputError
from sunahead.provision import card_writer
from sunahead.provision.card_writer import CardWriter
from tests.support.cards import files_in


@pytest.fixture
def card(tmp_path):
    for name in ("card", "pending"):
        (tmp_path / name).mkdir()
    (tmp_path / "card/site.toml").write_text("old")
    return tmp_path / "card"


@pytest.fixture
def address(card, tmp_path_factory):
    """The socket of a running writer."""
    path = tmp_path_factory.mktemp("s") / "s"
    writer = CardWriter(card, card.with_name("pending"))

    def serve():
        while not done.is_set():
            writer.serve(listener, idle_timeout=0.02)

    with socket.create_server(str(path), family=socket.AF_UNIX) as listener:
        done = threading.Event()
        (thread := threading.Thread(target=serve)).start()
        yield path
        done.set()
        thread.join()


def test_a_new_file_is_private_and_an_old_one_keeps_its_mode(card):
    (card / "site.toml").chmod(0o664)
    for name in ("site.toml", "site.mqtt-1.txt"):
        store(card, name, b"new")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in card.iterdir()}
    assert modes == {"site.toml": 0o664, "site.mqtt-1.txt": 0o600}
    for _ in range(2):
        store(card, "site.mqtt-1.txt", None)
    assert [*files_in(card).values()] == [b"new"]


def test_a_file_that_cannot_be_stored_gets_its_cause(card):
    with pytest.raises(InputError, match="No such file"):
        store(card / "gone", "site.toml", b"")
    with pytest.raises(InputError, match="not the name of a file"):
        store(card, "../site.toml", b"")


def test_the_writer_replaces_and_removes(card, address):
    ask_card_writer(address, "site.toml", b"new\r\n\0")
    ask_card_writer(address, "mask.png", mask := bytes(range(256)) * 4096)
    assert [(card / name).read_bytes() for name in ("site.toml", "mask.png")] == [
        b"new\r\n\0",
        mask,
    ]
    ask_card_writer(address, "mask.png", None)
    assert [path.name for path in files_in(card.parent)] == ["site.toml"]


@pytest.mark.parametrize(
    ("name", "size", "words"),
    [
        ("device.toml", 1, "may not write"),
        ("DEVICE.TOML", 1, "may not write"),
        ("page.txt", None, "may not write"),
        ("../config.txt", 1, "may not write"),
        ("site.toml", 65537, "at most 65,536 bytes"),
        ("mask.png", 5 << 20, "at most"),
    ],
)
def test_the_writer_refuses_other_names_and_sizes(name, size, words, card, address):
    with pytest.raises(InputError, match=words):
        ask_card_writer(address, name, size and b"x" * size)
    assert [*files_in(card.parent).values()] == [b"old"]


def test_a_request_that_is_cut_short_changes_nothing(card, address):
    with socket.socket(socket.AF_UNIX) as channel:
        channel.connect(str(address))
        channel.sendall(b"site.toml 100\nhalf")
        channel.shutdown(socket.SHUT_WR)
        assert b"cut short" in channel.recv(100)
    assert (card / "site.toml").read_text() == "old"


@pytest.mark.parametrize(("left", "expected"), [(None, "new"), ("", "new"), ("edited", "edited")])
def test_a_file_that_a_power_cut_destroyed_comes_back(left, expected, card, address, monkeypatch):
    """The disk is copied at the moment when the writer turns to the card."""
    write_file, pending, at_cut = card_writer.write_file, card.with_name("pending"), {}

    def watched(path, *rest):
        if path.parent == card and not at_cut:
            at_cut.update(files_in(pending))
        write_file(path, *rest)

    monkeypatch.setattr(card_writer, "write_file", watched)
    ask_card_writer(address, "site.toml", b"new")
    for name, content in at_cut.items():
        (pending / name).write_bytes(content)
    (card / "site.toml").unlink()
    if left is not None:
        (card / "site.toml").write_text(left)
    CardWriter(card, pending).recover()
    assert (card / "site.toml").read_text() == expected
    assert not files_in(pending)

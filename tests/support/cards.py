"""A flashed card, as a folder and as an image, and what a technician has for it."""

from tests.support.pi_root import require, run
from tests.support.sites import SITE_TEXT

START = 8192  # sectors
CAMERA_SITE = f'{SITE_TEXT}altitude = 12.5  # by the gate\n\n[camera]\nsource = "picamera2"\n'


def mounted_card(folder):
    (card := folder / "bootfs").mkdir()
    (card / "config.txt").write_text("arm_64bit=1\n")
    return card


def card_image(folder):
    require("sfdisk", "mkfs.vfat", "fsck.vfat", "mcopy")
    with (image := folder / "card @@ 1.img").open("wb") as file:
        file.truncate(48 << 20)
    run("sfdisk", image, input=f"{START},81920,c\n,,83\n")
    run("mkfs.vfat", "-F", "32", "--offset", START, image, 40960)
    (folder / "link.img").symlink_to(image)
    run("mcopy", "-i", f"{folder}/link.img@@{512 * START}", "-", "::config.txt", input="#\n")
    return image


def unpacked(image, folder):
    """The boot partition's files, once fsck has passed it."""
    folder.mkdir()
    (partition := folder / "partition").write_bytes(
        image.read_bytes()[512 * START :][: 512 * 81920]
    )
    run("fsck.vfat", "-n", partition)
    run("mcopy", "-s", "-i", partition, "::/sunahead", folder)
    return folder


def everything(folder):
    """Options that use every kind of secret."""
    require("ssh-keygen")
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / "key")
    options = ["--wifi", "IEEE", "--wifi-country", "gr", "--ssh-key", folder / "key.pub"]
    secrets = {"wifi": "password", "mqtt": "broker secret", "page": "page secret"}
    for name, secret in secrets.items():
        (folder / name).write_text(f"{secret}\r\n", encoding="utf-16")
        options += [f"--{name}-password-file", folder / name]
    return [*options, "--mqtt-user", "park"]


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}

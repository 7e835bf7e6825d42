"""Writing cards to a boot partition, or to a folder with an entry for each site."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from msgspec.structs import replace

from sunahead.core.errors import InputError
from sunahead.core.files import decode_text, require_vacant
from sunahead.provision import device_file
from sunahead.provision.card import Card
from sunahead.provision.volumes import (
    FOLDER,
    Folder,
    Image,
    Volume,
    require_boot_partition,
    write_card,
)

log = logging.getLogger(__name__)


def write_to_volume(
    cards: Sequence[Card], model: Mapping[str, bytes], volume: Volume, path: Path
) -> str:
    """Write the only card and the model into a boot partition, and return a line for the user."""
    if len(cards) > 1:
        raise InputError(
            f"there are {len(cards)} sites and one card. Choose with --id, or use --out."
        )
    require_boot_partition(volume, path)
    kept = _write(cards[0], model, volume)
    return _confirmation(cards[0], path, kept)


def write_to_folder(
    cards: Sequence[Card], model: Mapping[str, bytes], out: Path, image: Path | None
) -> Iterator[str]:
    """Write a folder, or a copy of `image`, for each card, and yield a line for the user.

    Each gets its final name only once it is complete.
    """
    if image:
        require_boot_partition(Image(image), image)
    require_vacant(out)
    out.mkdir(mode=0o700, parents=True, exist_ok=True)  # The cards hold passwords.
    for card in cards:
        path = out / f"{card.device.hostname}{'.img' if image else ''}"
        unfinished = path.with_name(f"{path.name}.partial")
        if image:
            unfinished.touch(0o600)
            shutil.copyfile(image, unfinished)
        kept = _write(card, model, Image(unfinished) if image else Folder(unfinished))
        yield _confirmation(card, unfinished.rename(path), kept)


def _write(card: Card, model: Mapping[str, bytes], volume: Volume) -> list[str]:
    """Write a card, and return the names of the settings that its device file keeps."""
    content = volume.read(f"{FOLDER}/{device_file.NAME}") or b""
    try:
        earlier = device_file.parse_device(decode_text(content[: device_file.MAX_BYTES]))
    except InputError as error:
        log.warning("The card's %s is replaced, since it is wrong: %s", device_file.NAME, error)
        earlier = device_file.DeviceSettings()
    keys, kept = device_file.keeping(earlier, card.asked)
    text = device_file.device_text(device_file.checked_device(replace(card.device, **keys)))
    write_card(volume, {**model, **card.files, device_file.NAME: text.encode()})
    return kept


def _confirmation(card: Card, path: Path, kept: list[str]) -> str:
    web = card.site.web
    reachable = web.enabled and web.host == "0.0.0.0"
    scheme = "https" if web.cert_file else "http"
    page = f" Its page will be at {scheme}://{card.device.hostname}.local:{web.port}/" * reachable
    keeps = f" The card keeps its {', '.join(kept)}." if kept else ""
    return f"Wrote {card.site.location.id} to {path}.{keeps}{page}"

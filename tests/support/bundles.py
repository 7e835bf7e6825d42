"""Copies of the default bundle, sound and not."""

import hashlib
import json
import shutil

from sunahead.runtimes.bundle import DEFAULT


def renamed_bundle(folder, name, swap=None):
    """`swap` maps a file to the one whose content it gets, under a checksum that fits."""
    bundle = shutil.copytree(DEFAULT, folder / name)
    manifest = json.loads((bundle / "manifest.json").read_text()) | {"name": name}
    for target, source in (swap or {}).items():
        (bundle / target).write_bytes(content := (bundle / source).read_bytes())
        manifest["sha256"][target] = hashlib.sha256(content).hexdigest()
    (bundle / "manifest.json").write_text(json.dumps(manifest))
    return bundle

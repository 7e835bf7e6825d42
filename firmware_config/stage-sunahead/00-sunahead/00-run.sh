#!/bin/bash -e
# Runs the installer inside the image. pi-gen mounts its own /tmp there, so it goes elsewhere.
firmware=$(cd "$(dirname "$0")/../.." && pwd)
inside=/var/tmp/sunahead-installer

mkdir -p "$ROOTFS_DIR$inside"
cp -R "$firmware"/{install.sh,blank-site.toml,pins,rootfs} "$SUNAHEAD_WHEEL" "$ROOTFS_DIR$inside/"
echo "$inside/install.sh --wheel $inside/$(basename "$SUNAHEAD_WHEEL")" | on_chroot
rm -rf "${ROOTFS_DIR:?}$inside"

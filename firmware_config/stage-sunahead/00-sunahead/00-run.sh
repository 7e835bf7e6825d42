#!/bin/bash -e
# Runs the installer inside the image, and then makes the changes that a stock card does not get.
stage=$(cd "$(dirname "$0")" && pwd)
firmware=$stage/../..
# pi-gen mounts its own /tmp in the image, so the installer goes elsewhere.
inside=/var/tmp/sunahead-installer

mkdir -p "$ROOTFS_DIR$inside"
cp -R "$firmware"/{install.sh,blank-*.toml,pins,rootfs} "$SUNAHEAD_WHEEL" "$ROOTFS_DIR$inside/"
echo "$inside/install.sh --wheel $inside/$(basename "$SUNAHEAD_WHEEL")" | on_chroot
rm -rf "${ROOTFS_DIR:?}$inside"

cp -R --no-preserve=mode "$stage/files/." "$ROOTFS_DIR"

# Avahi would listen on two random ports for look-ups beyond the local network, which nothing makes.
sed -i -E 's/^#?enable-wide-area=.*/enable-wide-area=no/' "$ROOTFS_DIR/etc/avahi/avahi-daemon.conf"

# An RS-485 HAT needs parity, which the mini UART lacks. Without Bluetooth the header's pins get
# the full UART, and without a console nothing else writes to the sensors' bus.
boot=$ROOTFS_DIR/boot/firmware
grep -qx dtoverlay=disable-bt "$boot/config.txt" ||
    printf '\n[all]\nenable_uart=1\ndtoverlay=disable-bt\n' >>"$boot/config.txt"
sed -i -E 's/console=(serial0|ttyAMA0|ttyS0)[^ ]* ?//g' "$boot/cmdline.txt"

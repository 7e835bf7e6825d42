#!/usr/bin/env bash
# Build the card image and its Imager manifest into dist/, with pi-gen.
#
#   sudo firmware_config/build-image.sh [PI_GEN_CHECKOUT]
#
# It needs Debian or Ubuntu, git, pip, the packages that pi-gen asks for, and the internet.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
project=$(dirname "$here")
pi_gen=$(realpath -m "${1:-$project/build/pi-gen}")
work=$project/build/image

case $project$pi_gen in *[[:space:]]*)
    echo "build-image.sh: pi-gen cannot work in a path with spaces. Move the checkout." >&2
    exit 2 ;;
esac
# pi-gen's master branch builds a 32-bit system, for which there is no ONNX Runtime.
[ -d "$pi_gen" ] || git clone --depth 1 --branch arm64 https://github.com/RPi-Distro/pi-gen "$pi_gen"

rm -rf "$work/wheel" "$work/deploy"
python3 -m pip wheel --quiet --no-deps --wheel-dir "$work/wheel" "$project"
# With no FIRST_USER_PASS, the image has no password and nobody can log in.
cat >"$work/config" <<CONFIG
IMG_NAME=sunahead
TARGET_HOSTNAME=sunahead
TIMEZONE_DEFAULT=Etc/UTC
STAGE_LIST="stage0 stage1 stage2 $here/stage-sunahead"
DEPLOY_COMPRESSION=xz
DEPLOY_DIR=$work/deploy
export SUNAHEAD_WHEEL=$(echo "$work"/wheel/sunahead-*.whl)
CONFIG
touch "$pi_gen/stage2/SKIP_IMAGES"
(cd "$pi_gen" && ./build.sh -c "$work/config")

mkdir -p "$project/dist"
mv "$work"/deploy/*.img.xz "$project/dist/sunahead.img.xz"
python3 "$here/imager_manifest.py" "$project/dist/sunahead.img.xz"

#!/usr/bin/env bash
# Install or upgrade sunahead on 64-bit Raspberry Pi OS. A second run changes nothing.
#
#   sudo firmware_config/install.sh [--wheel FILE] [--root DIR]
#
# Without --wheel it installs this checkout. --root names a system that is not running: nothing in
# it is executed, so it must already hold the packages below.
set -euo pipefail
umask 022

# Without OpenBLAS, Debian's NumPy multiplies matrices with the far slower reference BLAS.
packages=(python3-pip python3-numpy libopenblas0-pthread python3-picamera2 mosquitto mosquitto-clients)
here=$(cd "$(dirname "$0")" && pwd)
root='' wheel=''

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

# Copies standard input to a file of the system, unless that is already so.
put() {
    cat >"$scratch/file"
    cmp -s "$scratch/file" "$root$1" || install -D -m "$2" "$scratch/file" "$root$1"
}

install_packages() {
    if [ "$(dpkg-query -W -f '${db:Status-Abbrev}\n' "${packages[@]}" 2>/dev/null | grep -c ^ii)" \
        -ne ${#packages[@]} ]; then
        apt-get update
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"
    fi
}

# Installs wheels for the Pi's Python into a folder, whichever computer this runs on.
install_wheels() {
    local python=$1 site=$2 platforms=() glibc
    for glibc in _2_34 _2_28 _2_27 _2_26 _2_24 2014; do
        platforms+=(--platform "manylinux${glibc}_aarch64")
    done
    python3 -m pip install --quiet --no-deps --no-compile --no-cache-dir --only-binary :all: \
        --python-version "${python#python}" "${platforms[@]}" --target "$site" "${@:3}"
    # These name the computer that ran pip.
    rm -rf "${site:?}/bin" "$site"/sunahead-*.dist-info/direct_url.json
    # The service may not write here, and would compile pandas and SciPy at every start.
    [ -n "$root" ] || /usr/bin/python3 -m compileall -qq -x /tests/ "$site" || true
}

# A venv that sees the system's picamera2 and NumPy. It takes the old one's place once it is whole.
install_python() {
    local python pins stamp venv=$root/opt/sunahead
    python=$(basename "$(readlink "$root/usr/bin/python3")")
    pins=$here/pins/$python.txt
    [ -f "$pins" ] || fail "there are no wheels for '$python'. Use Raspberry Pi OS Trixie or Bookworm."
    if [ -z "$wheel" ]; then
        python3 -m pip wheel --quiet --no-deps --wheel-dir "$scratch" "$here/.."
        wheel=$(echo "$scratch"/sunahead-*.whl)
    fi
    stamp=$(cat "$pins" "$wheel" | sha256sum)
    [ "$stamp" != "$(cat "$venv/stamp" 2>/dev/null)" ] || return 0

    rm -rf "$venv.new" "$venv.old"
    local packages_in=lib/$python/site-packages
    local site=$venv.new/$packages_in
    mkdir -p "$site" "$venv.new/bin"
    if cmp -s "$pins" "$venv/pins"; then
        # Only sunahead is new, so the rest is linked and not downloaded and compiled again.
        cp -al "$venv/$packages_in/." "$site"
        rm -rf "${site:?}"/sunahead*
    else
        install_wheels "$python" "$site" -r "$pins"
    fi
    install_wheels "$python" "$venv.new/own" "$wheel"
    mv "$venv.new"/own/* "$site"
    rmdir "$venv.new/own"
    ln -s /usr/bin/python3 "$venv.new/bin/python"
    printf 'home = /usr/bin\ninclude-system-site-packages = true\n' >"$venv.new/pyvenv.cfg"
    cp "$pins" "$venv.new/pins"
    echo "$stamp" >"$venv.new/stamp"
    [ ! -d "$venv" ] || mv "$venv" "$venv.old"
    mv "$venv.new" "$venv"
    rm -rf "$venv.old"
}

install_system() {
    local file mode boot=$root/boot/firmware
    local cmdline=$boot/cmdline.txt
    while IFS= read -r file; do
        case $file in */bin/* | */dispatcher.d/*) mode=755 ;; *) mode=644 ;; esac
        put "/$file" $mode <"$here/rootfs/$file"
    done < <(find "$here/rootfs" -type f -printf '%P\n')
    systemd-sysusers --root="${root:-/}" sunahead.conf
    systemctl --root="${root:-/}" --quiet enable \
        sunahead.service sunahead-setup.service sunahead-rtc.timer mosquitto.service

    mkdir -p "$boot/sunahead"
    if [ ! -e "$boot/sunahead/site.toml" ]; then
        cat "$here/blank-site.toml" >"$boot/sunahead/site.toml"
        [ -e "$boot/sunahead/device.toml" ] || cat "$here/blank-device.toml" >"$boot/sunahead/device.toml"
    fi
    # device.toml's battery clock goes into a file of its own, so that no boot rewrites config.txt.
    grep -qsx 'include sunahead.txt' "$boot/config.txt" ||
        printf '\n[all]\ninclude sunahead.txt\n' >>"$boot/config.txt"
    # The Pi's kernel has the memory controller off, and MemoryMax would do nothing.
    grep -qw cgroup_enable=memory "$cmdline" || sed -i '1s/[[:space:]]*$/ cgroup_enable=memory/' "$cmdline"
}

while [ $# -gt 0 ]; do
    [ $# -ge 2 ] || fail "usage: install.sh [--wheel FILE] [--root DIR]"
    case $1 in
        --root) root=$(realpath -m "$2") && root=${root%/} ;;
        --wheel) wheel=$2 ;;
        *) fail "usage: install.sh [--wheel FILE] [--root DIR]" ;;
    esac
    shift 2
done
[ -z "$wheel" ] || [ -f "$wheel" ] || fail "$wheel is not found. Check the path."
if [ ! -f "$root/boot/firmware/cmdline.txt" ] || [ ! -d "$root/usr/lib/aarch64-linux-gnu" ]; then
    fail "${root:-this system} is not 64-bit Raspberry Pi OS, Bookworm or later."
fi
[ -w "$root/etc" ] || fail "${root:-this system} cannot be changed. Run it with sudo."

# /tmp may be in memory, of which a Zero 2 W has too little for the wheels.
scratch=$(mktemp -d -p /var/tmp)
trap 'rm -rf "$scratch"' EXIT
export TMPDIR=$scratch PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

[ -n "$root" ] || install_packages
install_python
install_system
echo "sunahead is installed. Put a password in /boot/firmware/sunahead/page.txt, reboot, and open port 8080."

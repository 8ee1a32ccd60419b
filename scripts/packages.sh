# shellcheck shell=bash
# Sourced by the other scripts: need_packages NAME... installs the Debian packages that are missing.

# shellcheck disable=SC2034
BUILD_PACKAGES=(
    gcc libc6-dev cmake make ninja-build pkg-config libssl-dev libisal-dev libudev-dev
    libnl-genl-3-dev libmount-dev libblkid-dev libjansson-dev libsystemd-dev
)

# The tests run private copies of these. Debian would start each one's service on installation.
declare -A SERVICE_OF=(
    [tgt]=tgt [istgt]=istgt [corosync]=corosync [pacemaker]=pacemaker [cluster-glue]=logd
)

export PATH="$PATH:/usr/sbin:/sbin"

is_installed() {
    [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

# Runs as root, in a shell of its own.
install_without_services() {
    local policy=/usr/sbin/policy-rc.d package service
    if [ ! -e "$policy" ]; then
        # shellcheck disable=SC2064
        trap "rm -f $policy" EXIT
        # shellcheck disable=SC2016
        printf '#!/bin/sh\nfor word; do case ${word%%.*} in %s) exit 101 ;; esac; done\n' \
            "$(IFS='|' && echo "${SERVICE_OF[*]}")" >"$policy"
        chmod 755 "$policy"
    fi
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@"
    for package; do
        service=${SERVICE_OF[$package]:-}
        [ -n "$service" ] || continue
        echo "Keeping $service from starting at boot."
        if [ -d /run/systemd/system ]; then
            systemctl disable --now --quiet "$service"
        elif command -v systemctl >/dev/null; then
            systemctl disable --quiet "$service"
        elif [ -e "/etc/init.d/$service" ]; then
            update-rc.d "$service" disable
        fi
    done
}

need_packages() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so the equivalents of these must be installed already: $*" >&2
        return
    fi
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    echo "Installing with apt-get: ${missing[*]}" >&2
    if [ "$(id -u)" != 0 ]; then
        as_root=(sudo)
        if ! command -v sudo >/dev/null; then
            echo "That needs root, and there is no sudo. Install them as root, and try again." >&2
            return 1
        fi
    fi
    # shellcheck disable=SC2016
    "${as_root[@]}" bash -ec '. "$0"; install_without_services "$@"' "${BASH_SOURCE[0]}" \
        "${missing[@]}" >&2
}

need_lint_packages() {
    need_packages "${BUILD_PACKAGES[@]}" check git clang libclang-rt-dev clang-format clang-tidy \
        shellcheck mypy pyflakes3 mandoc
}

need_test_packages() {
    need_packages "${BUILD_PACKAGES[@]}" "${!SERVICE_OF[@]}" \
        check binutils clang libclang-rt-dev g++ git file dpkg-dev abigail-tools mandoc zsh \
        python3-pytest python3-pytest-xdist python3-libnbd python3-cryptography \
        python3-{dacite,dateutil,lxml,pexpect,pkg-resources,pycurl,pyparsing} \
        libnbd-bin fio qemu-utils qemu-block-extra libiscsi-bin libiscsi-dev sg3-utils tshark \
        fuse3 e2fsprogs genisoimage fdisk iproute2 procps strace libxml2-utils pacemaker-cli-utils \
        qemu-system-x86 busybox-static cpio zstd kmod udev systemd dbus-daemon
}

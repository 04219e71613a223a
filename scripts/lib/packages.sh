# shellcheck shell=bash
# The packages that each job needs, on Debian 12 and 13. Uses only what a minimal system has.

declare -rA PACKAGES=(
    [build]="gcc libc6-dev make cmake pkg-config ca-certificates libmicrohttpd-dev libjansson-dev
             libssl-dev libp11-dev libp11-kit-dev libcurl4-openssl-dev libyaml-dev
             libgnutls28-dev libseccomp-dev libsofia-sip-ua-dev libzstd-dev libhiredis-dev"
    [demo]="softhsm2 curl"
    [package]="dpkg-dev file git"
    [test]="softhsm2 curl openssl opensc secsipidx libcmocka-dev python3 python3-pytest
            python3-pytest-xdist python3-cryptography python3-yaml libnss3 libnss3-tools
            pebble nginx-light kamailio kamailio-utils-modules kamailio-extra-modules
            kamailio-secsipid-modules sip-tester haproxy prometheus
            python3-pyasn1-modules acl clickhouse-server redis-server
            python3-jsonschema systemd man-db dpkg-dev file binutils python3-zstandard zstd
            libfaketime p11-kit p11-kit-modules swtpm tpm2-abrmd tpm2-tools dbus-daemon
            libtss2-tcti-swtpm0 libtss2-tcti-tabrmd0 libtpm2-pkcs11-1 libtpm2-pkcs11-tools"
    [lint]="clang-format clang-tidy cppcheck shellcheck flake8 mypy libcmocka-dev
            python3-cryptography"
    [fuzz]="clang libclang-rt-dev"
    [debian]="mmdebstrap debian-archive-keyring git mount"
    [bench]="softhsm2 wrk secsipidx python3 python3-cryptography python3-yaml nginx-light
             libcmocka-dev openssl time kamailio kamailio-secsipid-modules"
)

package_installed() {
    dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        sudo "$@"
    fi
}

# The variable is set through env because sudo drops the caller's environment.
apt_get() {
    quietly as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=120 "$@" \
        </dev/null
}

# Debian starts these as it installs them, and at every boot. The tests need only their programs.
readonly SERVERS=(nginx kamailio haproxy prometheus tpm2-abrmd clickhouse-server redis-server)

# without_new_services COMMAND...: an administrator's own policy-rc.d is left to decide, and a
# server that was there before is left alone.
without_new_services() (
    policy=/usr/sbin/policy-rc.d
    absent=()
    for server in "${SERVERS[@]}"; do
        [[ -e /etc/init.d/$server ]] || absent+=("$server")
    done
    if ((${#absent[@]} > 0)) && [[ ! -e $policy && ! -L $policy ]]; then
        trap 'as_root rm -f "$policy"' EXIT
        {
            echo '#!/bin/sh'
            printf 'case "$*" in *%s*) exit 101 ;; esac\n' "${absent[@]}"
        } | as_root install -m 755 /dev/stdin "$policy" || exit
    fi
    status=0
    "$@" || status=$?
    for server in "${absent[@]}"; do
        if [[ -e /etc/init.d/$server ]]; then
            quietly as_root update-rc.d "$server" disable || status=$?
        fi
    done
    exit "$status"
)

# require_packages PURPOSE...: installs what is missing. With nothing missing, it needs neither
# root nor a network.
require_packages() {
    local purpose package missing=()
    if ! command -v dpkg-query >/dev/null; then
        note "This is not Debian: assuming that the equivalents of these packages are installed"
        for purpose; do
            xargs <<<"${PACKAGES[$purpose]}" >&2
        done
        return
    fi

    for purpose; do
        for package in ${PACKAGES[$purpose]}; do
            if [[ " ${missing[*]} " != *" $package "* ]] && ! package_installed "$package"; then
                missing+=("$package")
            fi
        done
    done
    ((${#missing[@]} > 0)) || return 0

    if ((EUID != 0)) && ! command -v sudo >/dev/null; then
        die "sudo is not installed; run this as root first: apt-get install ${missing[*]}"
    fi
    note "Installing ${missing[*]}"
    # A new machine has no package lists, and an old one's name versions that are gone. One
    # broken third-party source fails the update without mattering here, so the install decides.
    apt_get update || note "apt-get update failed; trying the package lists as they are"
    without_new_services apt_get install --yes --no-install-recommends "${missing[@]}" ||
        die "could not install ${missing[*]}"
}

# shellcheck shell=bash
# What scripts/run and scripts/test share. Messages go to stderr, as stdout may be a report.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034  # The scripts that source this file use it.
target=${CARGO_TARGET_DIR:-$root/target}

fail() {
    printf '%s\n' "$@" >&2
    exit 2
}

have() {
    command -v "$1" >/dev/null
}

# Installs those of the named Debian packages that are missing, or says how to.
install_packages() {
    local package missing=() as_root=()
    have apt-get || fail "Install your system's equivalents of these Debian packages:" "  $*"
    for package in "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0

    local advice=("These packages are needed. As root, run:" "  apt-get install ${missing[*]}")
    if ((EUID != 0)); then
        have sudo || fail "${advice[@]}"
        as_root=(sudo)
    fi
    echo "Installing ${missing[*]}" >&2
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q -y)
    # One unreachable source fails the update, though the others may have all that is needed.
    "${apt[@]}" update >&2 || true
    "${apt[@]}" install --no-install-recommends "${missing[@]}" >&2 ||
        fail "${advice[@]}" "If your release lacks them, LLVM's own repository has them: https://apt.llvm.org"
}

have_llvm() {
    local config
    for config in "${LLVM_SYS_221_PREFIX:-}/bin/llvm-config" llvm-config-22 llvm-config; do
        if [[ $("$config" --version 2>/dev/null) == 22.* && -d $("$config" --includedir)/llvm-c ]]; then
            return 0
        fi
    done
    return 1
}

# Makes sure of what building and running heapbound needs.
prepare_build() {
    have cargo || PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    have cargo || fail "Install Rust 1.88 or later first: https://rustup.rs"
    have cc || install_packages build-essential
    have "${HEAPBOUND_CLANG:-clang-22}" || { have_llvm && have clang; } || install_packages clang-22
    if ! have_llvm; then
        install_packages llvm-22-dev
        # An earlier build would remember that it found no LLVM.
        cargo clean --quiet --manifest-path "$root/Cargo.toml" --package llvm-sys
        cargo clean --quiet --manifest-path "$root/Cargo.toml" --package llvm-sys --release
    fi
}

#!/bin/sh
# Runs the core crate's unit tests, and so the NEON kernels, as 64-bit ARM code under qemu.
#
# It needs Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross, and an ARM standard
# library. That is rustup's if the target is installed. If not, Debian's rustc-web is unpacked under
# target/ with its ARM library; that needs the libllvm package that rustc-web
# depends on, and changes nothing else on the machine.
set -eu
target=aarch64-unknown-linux-gnu
work="$PWD/target/neon"

unpack() {
    architecture=$1
    shift
    state="$work/apt-$architecture"
    mkdir -p "$state/partial" "$work/unpacked"
    options="-qq -oAPT::Architecture=$architecture -oAPT::Architectures=$architecture"
    apt() { "$@" $options -oDir::State::lists="$state" -oDir::Cache="$state/cache"; }
    # An update fails if any one source does, and the download shows whether that matters.
    apt apt-get update || true
    library=$(apt apt-cache show --no-all-versions libstd-rust-web-dev | grep -o -m1 'libstd-rust-web-1[0-9.]*')
    (cd "$state" && apt apt-get download libstd-rust-web-dev "$library" "$@")
    for package in "$state"/*.deb; do dpkg -x "$package" "$work/unpacked"; done
}

if [ ! -d "$(rustc --print sysroot)/lib/rustlib/$target" ]; then
    if [ ! -e "$work/unpacked" ]; then
        unpack arm64
        unpack amd64 rustc-web
        touch "$work/unpacked"
    fi
    export LD_LIBRARY_PATH="$work/unpacked/usr/lib/x86_64-linux-gnu"
    export RUSTC="$work/unpacked/usr/bin/rustc"
fi

export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu"
# Unoptimised kernels take minutes under qemu.
CARGO_PROFILE_DEV_DEBUG=false cargo test --locked --target "$target" --target-dir "$work" -p rangeann-core --lib \
    --config profile.dev.package.rangeann-core.opt-level=2

#!/usr/bin/env bash
# On x86-64 Linux: type-checks the source for Apple's processors, and runs the kernels' tests for ARM Linux under qemu.
# It takes a Rust with both standard libraries, and HDF5 for both processors, from conda-forge, and so needs micromamba.
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

tools=${1:-$target/arm}
{ command -v qemu-aarch64 && command -v aarch64-linux-gnu-gcc && command -v clang; } >/dev/null ||
    install_packages clang qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
fetch() { [[ -d $tools/$1 ]] || micromamba create --quiet --yes --channel conda-forge --prefix "$tools/$1" "${@:2}"; }
fetch rust rust=1.90.0 rust-std-aarch64-{apple-darwin,unknown-linux-gnu}=1.90.0
fetch hdf5 "hdf5=1.14.6=nompi*"
fetch hdf5-arm --platform linux-aarch64 "hdf5=1.14.6=nompi*"

# The crate's build script loads the host's HDF5 to learn its version; the linker then takes the other.
export HDF5_DIR=$tools/hdf5 CARGO_TARGET_DIR=$tools/target RUSTC=$tools/rust/bin/rustc
export CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_LINKER=cc CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUSTFLAGS="-L $tools/hdf5-arm/lib -C link-arg=-Wl,--allow-shlib-undefined"
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH=$tools/hdf5-arm/lib"
cd "$root"
# One dependency assembles a file, which needs no SDK.
CC_aarch64_apple_darwin=clang SDKROOT=/ "$tools/rust/bin/cargo" check --locked --target aarch64-apple-darwin --features python
CARGO_PROFILE_TEST_OPT_LEVEL=1 "$tools/rust/bin/cargo" test --locked --target aarch64-unknown-linux-gnu --lib kernels::

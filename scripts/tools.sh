# shellcheck shell=bash
# Finds or installs what the other scripts need. They source this file.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
venv=$target/venv
features=()

say() { echo "fkclone: $*" >&2; }

# Installs Debian packages, if that needs no password.
install_packages() {
    [[ $(id -u) == 0 ]] && command -v apt-get >/dev/null || return 1
    say "installing $*"
    { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"; } >/dev/null
}

# Puts Python packages in the environment $venv, and that first on the PATH.
python_packages() {
    [[ -x $venv/bin/pip ]] || python3 -m venv "$venv" ||
        { install_packages python3-venv && python3 -m venv "$venv"; }
    "$venv/bin/pip" install --quiet --disable-pip-version-check "$@" >&2
    export PATH=$venv/bin:$PATH
}

# The folders in which the hdf5-metno-sys crate looks for HDF5's headers, in its order.
hdf5_includes() {
    if [[ -n ${HDF5_DIR:-} ]]; then
        # The crate refuses a relative path.
        [[ $HDF5_DIR != /* ]] || echo "$HDF5_DIR/include"
    elif [[ $(uname) == Darwin ]]; then
        local formula prefix
        for formula in hdf5@{2.2,2.1,2.0,1.14,1.12,1.10,1.8} hdf5-mpi hdf5; do
            if prefix=$(brew --prefix "$formula" 2>/dev/null); then echo "$prefix/include"; fi
        done
    else
        { pkg-config --cflags-only-I hdf5 2>/dev/null || true; } | tr ' ' '\n' | sed -n 's/^-I//p'
        printf '%s\n' /usr/include/hdf5/serial /usr/include
    fi
}

# The version of the HDF5 that a build would take; nothing if there is none.
hdf5_version() {
    local folder header
    while read -r folder; do
        for header in "$folder"/H5pubconf{,-64}.h; do
            if [[ -f $header ]]; then
                sed -n 's/^#define[[:space:]]*H5_VERSION[[:space:]]*"\(.*\)".*/\1/p' "$header"
                return
            fi
        done
    done < <(hdf5_includes)
}

# We turn file locking off, with a call that came in 1.10.7 and 1.12.1. The crate takes no 1.11 or 1.13, and no
# suffix but a number in the 1.x series.
has_hdf5() {
    local version usable='^(1\.(10\.([7-9]|[1-9][0-9])|12\.[1-9][0-9]?|14\.[0-9]+)([-.](patch)?[0-9]+)*|2\.[0-9]+\.[0-9]+.*)$'
    version=$(hdf5_version)
    [[ $version =~ $usable ]] && return
    if [[ -n $version ]]; then
        say "the HDF5 here is $version, and fkclone needs 1.10.7+, 1.12.1+, 1.14 or 2"
    elif [[ -n ${HDF5_DIR:-} ]]; then
        say "HDF5_DIR=$HDF5_DIR is not an absolute path with include/H5pubconf.h in it"
    fi
    return 1
}

# FKCLONE_VENDORED=1 skips the first two routes.
find_hdf5() {
    if [[ -z ${FKCLONE_VENDORED:-} ]] && has_hdf5; then
        say "using the HDF5 that is installed"
    elif [[ -z ${FKCLONE_VENDORED:-}${HDF5_DIR:-}$(hdf5_version) ]] && install_packages libhdf5-dev pkg-config && has_hdf5; then
        say "using Debian's HDF5"
    else
        say "using the vendored HDF5 under $target; its first build takes some minutes"
        python_packages "cmake>=3.26"
        # The crate would prefer HDF5_DIR to its own copy.
        unset HDF5_DIR
        features+=(vendored)
    fi
}

# The mpi crate writes its bindings with libclang.
has_mpi() {
    command -v mpicc >/dev/null && command -v mpirun >/dev/null &&
        { [[ -n ${LIBCLANG_PATH:-} ]] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null; }
}

find_mpi() {
    if has_mpi || { install_packages libopenmpi-dev openmpi-bin libclang-dev && has_mpi; }; then
        features+=(mpi)
    else
        say "no MPI with libclang here, so the MPI tests are left out"
    fi
}

# cargo COMMAND [ARGUMENTS], on this crate and with the features found.
project_cargo() {
    cargo "$1" --locked --manifest-path "$root/Cargo.toml" --features "${features[*]:-}" "${@:2}"
}

# Makes the Python package in `scripts` importable, with the engine that cargo has just built.
use_engine() {
    local built=$target/release/deps/libfkclone.so
    [[ $(uname) != Darwin ]] || built=${built%.so}.dylib
    # A running program may have the old one open.
    rm -f "$root/scripts/fkclone/_engine.abi3.so"
    cp "$built" "$root/scripts/fkclone/_engine.abi3.so"
    export PYTHONPATH=$root/scripts${PYTHONPATH:+:$PYTHONPATH}
}

# The package's own dependencies, and what tests and checks it.
python_tools() {
    python_packages h5py matplotlib numpy tomli-w xarray numba networkx pandas scipy pytest "ruff>=0.12" "mypy>=1.16"
}

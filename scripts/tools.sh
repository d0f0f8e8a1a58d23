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

has_hdf5() {
    [[ -n ${HDF5_DIR:-} ]] || pkg-config --exists hdf5 2>/dev/null || brew --prefix --installed hdf5 >/dev/null 2>&1
}

# FKCLONE_VENDORED=1 skips the first two routes.
find_hdf5() {
    if [[ -z ${FKCLONE_VENDORED:-} ]] && has_hdf5; then
        say "using the HDF5 that is installed"
    elif [[ -z ${FKCLONE_VENDORED:-} ]] && install_packages libhdf5-dev pkg-config && has_hdf5; then
        say "using Debian's HDF5"
    else
        say "using the vendored HDF5 under $target; its first build takes some minutes"
        python_packages "cmake>=3.26"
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

# The package's own dependencies, and what tests and checks it.
python_tools() {
    python_packages h5py matplotlib numpy tomli-w xarray pytest "ruff>=0.12" "mypy>=1.16"
}

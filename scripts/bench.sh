#!/usr/bin/env bash
# Builds the baseline, measures every target and prints the tables: scripts/bench.sh [SECTION]...
# The sections are engine, lattices, paths, peers, resources, guides, chains, measures, reach, sums and programs.
# All of it takes about half an hour, and needs an idle machine with two cores.
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

find_hdf5
command -v c++ >/dev/null || install_packages g++
# particles pins an old NumPy, so the other programs get an environment of their own.
venv=$target/venv-peers python_packages scipy particles physics-tenpy numba h5py matplotlib tomli-w xarray
export FKCLONE_BASELINE=$target/textbook
c++ -O3 -march=native -o "$FKCLONE_BASELINE" "$root/benches/baseline/textbook.cpp"
features+=(python)
project_cargo bench --bench targets --no-run
use_engine
project_cargo bench --bench targets -- "$@"

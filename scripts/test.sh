#!/usr/bin/env bash
# Runs every test. The statistical ones need an optimised build.
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

find_hdf5
find_mpi
project_cargo test --release

python_tools
cd "$root"
FKCLONE_BINARY=$target/release/fkclone pytest --quiet

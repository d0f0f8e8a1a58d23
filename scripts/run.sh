#!/usr/bin/env bash
# Builds fkclone and runs a config: scripts/run.sh CONFIG [flags of `fkclone run`]
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

find_hdf5
project_cargo build --release
exec "$target/release/fkclone" run "$@"

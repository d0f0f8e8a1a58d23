#!/usr/bin/env bash
# Runs every test, or with `quick` those that take a minute in all. The statistical ones need an optimised build.
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

find_hdf5
find_mpi
features+=(python)
if [[ ${1:-} == quick ]]; then
    slow=(cases chains convergence guides interruptions manual measures mpi papers probability reach released schemes stops sums)
    skipped=("${slow[@]/%/::}")
    project_cargo test --release --lib --test suite -- "${skipped[@]/#/--skip=}"
    exit
fi
project_cargo test --release --no-run
# Side by side, since the Python tests leave a core idle. Cargo must not see their PATH, or it builds again.
(use_engine && python_tools && cd "$root" && pytest --quiet) >"$target/pytest.log" 2>&1 &
python_tests=$!
status=0
project_cargo test --release || status=$?
wait "$python_tests" || status=$?
cat "$target/pytest.log"
exit "$status"

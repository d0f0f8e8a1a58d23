#!/usr/bin/env bash
# Installs the committed tree in each of four ways, outside the checkout, and runs the main job with each.
# It builds HDF5 from source and fkclone four times: allow twenty minutes.
set -euo pipefail
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

has_hdf5 || install_packages libhdf5-dev pkg-config
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$root" "$scratch/clone"
cd "$scratch"
# Shared, so that the dependencies are built once.
export CARGO_TARGET_DIR=$target/install

main_job() {
    "$1/bin/fkclone" run clone/configs/tasep.toml --set run.selection=resample -o "$1.h5"
    say "installed and ran: $1"
}

by_pip() {
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet --disable-pip-version-check "$2" numba
    if command -v ldd >/dev/null && [[ $(ldd "$1"/lib/python*/site-packages/fkclone/_engine*.so) == *hdf5* ]]; then
        say "$1 needs an HDF5 library of the machine"
        exit 1
    fi
    main_job "$1"
    "$1/bin/python" - "$1.h5" <<'END'
import pathlib, sys, tomllib, fkclone
config = tomllib.loads(pathlib.Path("clone/configs/tasep.toml").read_text())
assert (fkclone.run(config)["scgf"] == fkclone.load(sys.argv[1])["scgf"]).all()
# Without a target, the stored config repeats a run too.
del config["run"]["target_error"]
data = fkclone.run(config | {"run": config["run"] | {"time": 10}})
assert (fkclone.run(tomllib.loads(data.attrs["config"]))["scgf"] == data["scgf"]).all()

def rates(state, rate, increment):
    rate[0], increment[0] = 1 + 2 * state[0], 1.0

def jump(state, channel):
    state[0] = 1 - state[0]

switch = fkclone.JumpModel(initial=[0], channels=1, rates=rates, jump=jump)
data = fkclone.run({"model": switch, "run": {"k": 0.5, "target_error": 1e-3, "seed": 1}})
assert abs(data["scgf"][0] - ((1 + 3 * 2.718281828) ** 0.5 - 2)) < 2e-3
END
}

cargo install --quiet --locked --git "file://$scratch/clone" --root cargo-git
main_job cargo-git

cargo package --quiet --locked --no-verify --manifest-path clone/Cargo.toml --target-dir packaged
tar -xzf packaged/package/fkclone-*.crate
cargo install --quiet --locked --path fkclone-*/ --root cargo-package
main_job cargo-package

python3 -m venv builder
builder/bin/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir wheels ./clone
by_pip pip-wheel wheels/fkclone-*-abi3-*.whl
by_pip pip-git "git+file://$scratch/clone"

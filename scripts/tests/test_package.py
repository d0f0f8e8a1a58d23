"""The package against files that the binary has just written."""

import json
import os
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, command

import fkclone

pytestmark = pytest.mark.filterwarnings("ignore::fkclone.FkcloneWarning")
ESTIMATES = ["scgf", "stderr", "bias", "slope", "slope_stderr", "rate"]


def ring(**run):
    settings = {"k": [0.2, 1], "clones": 256, "time": 100, "seed": 1, "selection": "resample"}
    return {"model": {"kind": "exclusion", "sites": 10}, "observable": {"kind": "current"}, "run": settings | run}


def test_a_run_has_named_dimensions_and_the_right_value():
    rates = np.array([[0, 1], [3, 0]])
    config = {"model": {"kind": "chain", "rates": rates}, "observable": {"kind": "activity"}}
    data = fkclone.run(config | {"run": {"k": np.linspace(-1, 1, 3), "clones": np.int64(2000), "seed": 1}})
    assert data["history_scgf"].dims == ("k", "replica", "time")
    assert data["trajectories_state"].dims == ("k", "line", "time", "component")
    assert np.allclose(data["scgf"], np.sqrt(1 + 3 * np.exp(2 * data["k"])) - 2, atol=3e-3)
    assert os.listdir() == ["configs"]


@pytest.mark.parametrize("guide", ["none", "exact"])
@pytest.mark.parametrize("burn_in", [0, 50])
def test_another_burn_in_gives_what_the_command_would(guide, burn_in):
    changed, direct = fkclone.reestimate(fkclone.run(ring(guide=guide)), burn_in), ring(guide=guide, burn_in=burn_in)
    expected = fkclone.run(direct)
    for name in ESTIMATES:
        assert np.allclose(changed[name], expected[name], rtol=1e-9, atol=1e-12), name
    with pytest.raises(ValueError, match="less than the time"):
        fkclone.reestimate(expected, 100)


def test_without_a_repeat_the_slope_is_that_of_the_lineages():
    changed, expected = fkclone.reestimate(fkclone.run(ring()), 50, repeat=False), fkclone.run(ring(burn_in=50))
    assert not changed.attrs["repeated"] and np.allclose(changed["scgf"], expected["scgf"], rtol=1e-9)
    assert (abs(changed["slope"] - expected["slope"]) < 5 * changed["slope_stderr"] + 0.01).all()


def test_moments_equal_those_of_show():
    found = fkclone.moments(fkclone.run(ring(), "ring.h5")).isel(k=1)
    shown = json.loads(command("show", "ring.h5", "--moments", "--json"))["results"][1]["moments"]
    for name in ["scgf", "stderr"]:
        assert np.allclose(found[name], [moment[name] for moment in shown], rtol=1e-9)


def test_species_and_guide_terms_are_coordinates():
    command("run", "configs/kinds/network.toml", "--set", "run.time=5")
    assert list(fkclone.load("network.h5")["component"].values) == ["P", "D"]
    assert float(fkclone.run(ring(guide="auto"))["guide_coefficients"].sel(k=1, feature="window 111")) != 0


def test_a_stopped_run_loads_with_nan_where_it_has_not_been():
    command("run", "configs/tasep.toml", "--max-wall", "0")
    data = fkclone.load("tasep.h5")
    assert not data.attrs["complete"] and fkclone.reestimate(data, 10)["scgf"].isnull().all()


def test_paths_start_in_the_current_folder_and_files_are_kept():
    Path("w.csv").write_text("0,2\n2,0\n")
    config = {"model": {"kind": "chain", "rates": Path("w.csv")}, "observable": {"kind": "activity"}, "run": {"k": 1}}
    assert float(fkclone.exact(config, "-odd name.h5")["scgf"][0]) == pytest.approx(2 * np.expm1(1))
    with pytest.raises(fkclone.FkcloneError, match="exists"):
        fkclone.exact(config, "-odd name.h5")
    found = fkclone.probability(config | {"event": {"time": 10, "at_most": 0, "seed": 1}})
    assert found["probability"] == pytest.approx(np.exp(-20), rel=0.1)


def test_errors_and_warnings_reach_python():
    with pytest.raises(fkclone.FkcloneError, match="did you mean `clones`"):
        fkclone.run(ring(clnes=3))
    with pytest.warns(fkclone.FkcloneWarning) as raised:
        data = fkclone.run(ring(clones=8))
    assert "population-bias" in data["warnings"].values[1]
    assert any("population-bias" in str(one.message) and one.filename == __file__ for one in raised)
    with pytest.raises(TypeError, match="tomllib"):
        fkclone.run("configs/tasep.toml")
    with pytest.raises(ValueError, match="not an HDF5 file"):
        fkclone.load("configs/tasep.toml")


def test_plots_show_the_data():
    data, ladder, plot = fkclone.run(ring(guide="auto")), fkclone.converge(ring()), fkclone.plot
    assert np.array_equal(plot.scgf(data).lines[0].get_ydata(), data["scgf"])
    assert np.array_equal(plot.rate(fkclone.exact(ring())).lines[0].get_xdata(), fkclone.exact(ring())["slope"])
    assert len(plot.histories(data).lines) == 8 + 2
    assert plot.trajectory(data, 0.2).collections[0].get_array().sum() == 5 * 200
    assert list(plot.guide(data).lines[0].get_xdata()) == [1, 2, 3, 4, 5]
    for ax in [plot.against_clones(ladder), plot.against_time(ladder)]:
        assert ax.lines[-1].get_ydata()[0] == ladder["scgf"][1]
    assert plot.against_time(data).lines[-1].get_ydata()[0] == data["scgf"][1]


def test_taylors_exponent_in_time_is_within_five_percent():
    script = runpy.run_path(str(ROOT / "examples/taylor_exponent.py"))
    command("run", "configs/papers/taylor-in-time.toml")
    found = script["exponents"](*script["log_moments"]("taylor-in-time.h5"))
    steps = [np.array([[0.45, 0.55], [0.55, 0.45]]) * np.array([2, 0.25]) ** k for k in (1, 2)]
    exact = [np.log([np.linalg.matrix_power(step, t).sum() / 2 for t in range(1, 101)]) for step in steps]
    assert np.abs(found / script["exponents"](*exact) - 1).max() < 0.05


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/tutorial.md"])
def test_the_python_of_the_manual_runs(page):
    fkclone.run(ring(), "ring.h5")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec("\n".join(blocks), {})
    assert list(Path().glob("*.pdf"))

"""Measures, scans and several tilts as labelled arrays and plots."""

import numpy as np
import pytest

import fkclone

pytestmark = pytest.mark.filterwarnings("ignore::fkclone.FkcloneWarning")
RUN = {"k": [0, 0.5], "clones": 64, "time": 30, "seed": 1}


def ring(sites, **sections):
    return {"model": {"kind": "exclusion", "sites": sites}, "observable": {"kind": "current"}, "run": RUN} | sections


def test_a_scan_has_a_dimension_for_each_key_and_a_curve_for_each_point():
    scan = {
        "model.sites": [4, 6],
        "run.time": [30, 40],
        "model.left": [0, 0.5],
        "together": ["model.sites", "run.time"],
    }
    data = fkclone.exact(ring(4, scan=scan, measure={"correlation": True, "flux": True}))
    assert data["curvature"].dims == ("model.sites", "model.left", "k") and list(data["run.time"]) == [30, 40]
    one = data.sel({"model.sites": 6, "model.left": 0.5, "k": 0})
    # Without a tilt all states are equally likely, and a bond has a particle behind a hole with the chance 3/10.
    assert np.allclose(one["measure_structure_factor_mean"].dropna("q"), [0] + [0.3] * 5)
    assert float(one["measure_flux_mean"].sel(channel="left")) == pytest.approx(0.5 * 6 * 0.3)
    assert np.array_equal(fkclone.plot.curvature(data).lines[3].get_ydata(), data["curvature"][1, 1])
    assert np.allclose(fkclone.plot.measure(data, "structure_factor", 0).lines[-1].get_ydata(), [0.3] * 3)


def test_a_point_of_a_scan_loads_as_a_run(tmp_path):
    data = fkclone.run(ring(4, scan={"model.sites": [4, 6]}, output={"jumps": True}), tmp_path / "scan.h5")
    point = fkclone.load(tmp_path / "scan.h5", point=1)
    assert np.array_equal(point["scgf"], data["scgf"].sel({"model.sites": 6})) and point.sizes["component"] == 6
    assert point["trajectories_jumps_time"].max() <= 30
    assert len(fkclone.plot.scgf(data).get_legend().texts) == 2


def test_a_torus_has_maps_and_a_histogram_its_bins():
    histograms = {"row": {"of": "value(0) * (y == 0)", "from": -0.5, "to": 4.5, "bins": 5}}
    measure = {"profile": True, "correlation": True, "averages": {"mass": "value(0)"}, "histograms": histograms}
    config = ring([4, 3], measure=measure)
    data = fkclone.run(config | {"model": config["model"] | {"bonds": [[1, 0]], "initial": "111100000000"}})
    assert data["measure_profile_mean"].dims == ("k", "y", "x")
    assert np.allclose(data["measure_profile_mean"], [[1], [0], [0]])
    assert np.allclose(data["measure_row_mean"].sel(row_bin=4), 1)
    assert np.allclose(fkclone.plot.measure(data, "mass").lines[0].get_ydata(), 4)
    assert np.allclose(fkclone.plot.measure(data, "correlation").collections[0].get_array()[1].compressed(), 1 / 3)
    assert list(fkclone.plot.measure(data, "row", 0.5).lines[0].get_xdata()) == [0, 1, 2, 3, 4]


def test_two_tilts_make_a_map_and_names_stay_text():
    reactions = [{"name": "$in$", "equation": "E -> F", "rate": 2}, {"name": "out", "equation": "F -> E", "rate": 1}]
    config = {
        "model": {"kind": "network", "species": {"E": 1, "F": 0}, "reaction": reactions},
        "observable": [{"name": "a", "kind": "activity"}, {"name": "f", "kind": "custom", "state": "F"}],
        "measure": {"flux": True},
    }
    data = fkclone.exact(config | {"run": {"k": {"a": [0, 0.5], "f": [-1, 0, 1]}}})
    root = (data["k_f"] - 3) / 2 + np.sqrt((data["k_f"] + 1) ** 2 / 4 + 2 * np.exp(2 * data["k_a"]))
    assert np.allclose(data["scgf"] - root, 0)
    assert np.allclose(fkclone.plot.tilts(data).collections[0].get_array(), root.transpose("k_f", "k_a"))
    line = fkclone.exact(config | {"run": {"k": {"f": [-1, 0, 1]}}})
    assert list(fkclone.plot.slope(line, of="f").lines[0].get_xdata()) == [-1, 0, 1]
    assert fkclone.plot.measure(line, "flux").get_legend().texts[0].get_text() == r"channel = \$in\$"

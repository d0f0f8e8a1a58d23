"""Python's own objects in a config, and the functions of the other commands."""

import sys
import tomllib
from pathlib import Path

import h5py
import networkx
import numpy as np
import pandas
import pytest
from scipy import sparse

import fkclone

pytestmark = pytest.mark.filterwarnings("ignore::fkclone.FkcloneWarning")
RATES = np.array([[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]])
NAMES = ["idle", "busy, very", "broken"]
RING = {"model": {"kind": "exclusion", "sites": 6}, "observable": {"kind": "current"}}
SMALL = {"k": [0.1, 0.3], "clones": 64, "time": 20, "seed": 1, "selection": "resample"}


def solved(model, observable, **more):
    return fkclone.exact({"model": model, "observable": observable, "run": {"k": 0.4}} | more)


@pytest.fixture(params=["engine", "binary"])
def either_route(request, monkeypatch):
    if request.param == "binary":
        Path("binary").write_text(f'#!/bin/sh\ntouch called\nexec "{sys.executable}" -m fkclone "$@"\n')
        Path("binary").chmod(0o755)
        monkeypatch.setenv("FKCLONE_BINARY", "./binary")
    yield
    assert Path("called").exists() == (request.param == "binary")


@pytest.mark.usefixtures("either_route")
def test_matrices_and_vectors_keep_their_labels():
    exact = np.linalg.eigvals(RATES - np.diag(RATES.sum(1) - 0.4 * np.array([1, 0, -2]))).real.max()
    frame, shuffled = pandas.DataFrame(RATES, NAMES, NAMES), pandas.Series([-2, 1, 0], [NAMES[2], *NAMES[:2]])
    graph = networkx.from_pandas_adjacency(frame, networkx.DiGraph)
    for rates, state in [(sparse.csr_array(RATES), pandas.Series([1, 0, -2])), (frame, shuffled), (graph, shuffled)]:
        found = solved({"kind": "chain", "rates": rates}, {"kind": "custom", "state": state})
        assert found["scgf"][0] == pytest.approx(exact)


def test_a_graph_labels_the_results_and_its_fields_follow_the_labels():
    bonds = [("ash", "elm", 2.0), ("elm", "fir", 0.5), ("fir", "oak", 1.0)]
    graph, names = networkx.Graph(), ["ash", "elm", "fir", "oak"]
    graph.add_weighted_edges_from(bonds)

    def epidemic(graph, risk, **keys):
        model = {"kind": "contact", "graph": graph, "infection": 1.5, "field": "risk(0)", "fields": {"risk": risk}}
        return solved(model | keys, {"kind": "occupation"}, measure={"profile": True})

    listed, risk = [[0, 1, 2], [1, 2, 0.5], [2, 3, 1]], [0.1, 0.2, 0.3, 0.4]
    plain, table = epidemic(listed, risk), pandas.DataFrame(bonds, columns=["source", "target", "weight"])
    for own in [graph, table, networkx.to_pandas_adjacency(graph)]:
        profile = epidemic(own, pandas.Series(risk, names)[::-1])["measure_profile_mean"]
        assert list(profile["variable"].values) == names
        assert np.allclose(profile, plain["measure_profile_mean"])
    assert epidemic(networkx.to_scipy_sparse_array(graph), risk)["scgf"].equals(plain["scgf"])
    one_way = epidemic(networkx.DiGraph([(a, b, {"weight": w}) for a, b, w in bonds]), risk)["scgf"]
    assert one_way.equals(epidemic(listed, risk, directed=True)["scgf"]) and one_way < plain["scgf"]


@pytest.mark.usefixtures("either_route")
def test_every_command_has_a_function():
    with pytest.warns(fkclone.FkcloneWarning, match="resume"):
        assert not fkclone.run(RING | {"run": SMALL}, "a.h5", max_wall=0).attrs["complete"]
    assert fkclone.resume("a.h5", time=30)["time"][-1] == 30
    fkclone.run(RING | {"run": SMALL | {"seed": 2, "time": 30, "burn_in": 4}, "output": {"samples": 300}}, "b.h5")
    assert fkclone.merge(["a.h5", "b.h5"]).sizes["replica"] == 16
    assert fkclone.show("a.h5")["complete"] and "<svg" in fkclone.report("a.h5").read_text()
    assert fkclone.check(tomllib.loads(fkclone.new("chain")))["kernel"] and "properties" in fkclone.schema()
    series = pandas.Series(np.random.default_rng(1).normal(size=1000))
    assert fkclone.empirical(series, k=[-0.5], block=1)["scgf"][0] == pytest.approx(np.log(np.exp(-series / 2).mean()))


def test_a_warning_has_its_remedy_and_a_bar_is_drawn(capsys):
    with pytest.warns(fkclone.FkcloneWarning) as raised:
        fkclone.run(RING | {"run": {"k": 1, "clones": 4, "time": 30_000, "seed": 1}}, progress=True)
    assert next(own.message for own in raised if own.message.code == "population-bias").remedy["run.clones"] > 4
    assert "%" in capsys.readouterr().err


def test_a_file_loads_while_h5py_has_it_open_and_every_plot_takes_a_scan():
    config = RING | {"run": SMALL | {"guide": "auto", "time": 100}, "scan": {"model.sites": [8, 10]}}
    kept, plot = fkclone.run(config | {"measure": {"profile": True}}, "scan.h5"), fkclone.plot
    with h5py.File("scan.h5"):
        assert fkclone.load("scan.h5")["scgf"].equals(kept["scgf"])
    for draw in [plot.scgf, plot.rate, plot.slope, plot.curvature, plot.tilts, plot.against_time, plot.guide]:
        assert draw(kept).has_data()
    assert plot.measure(kept, "profile", 0.3).has_data()
    first = kept.sel({"model.sites": 8})
    assert plot.histories(first, 0.1).lines[-2].get_ydata()[0] == first["scgf"][0]
    assert plot.trajectory(first).collections[0].get_array().shape[0] == 8
    assert plot.against_clones(fkclone.converge(config)).has_data()

"""Models that are written in Python."""

import math
import os
import pickle
import runpy
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, command

import fkclone

pytestmark = pytest.mark.filterwarnings("ignore::fkclone.FkcloneWarning")
SMALL = {"k": 0.3, "clones": 64, "time": 6, "replicas": 2, "seed": 1}


def rates(state, rate, increment):
    rate[0], rate[1] = 10.0, state[0]
    increment[0], increment[1] = 1.0, 1.0


def jump(state, channel):
    state[0] += 1.0 if channel == 0 else -1.0


def step(state, normal, uniform, k):
    state[0] += -0.1 * state[0] + 0.1 * normal[0]
    return 0.1 * state[0]


def step_all(state, normal, uniform, k):
    state += -0.1 * state + 0.1 * normal
    return 0.1 * state[:, 0]


def queue(**changes):
    return fkclone.JumpModel(**{"initial": [10], "channels": 2, "rates": rates, "jump": jump} | changes)


def noise(**changes):
    return fkclone.StepModel(**{"initial": [0], "step": step, "dt": 0.1, "normals": 1} | changes)


QUEUE, NOISE = queue(), noise()
# Each customer comes and goes once; and the sum of the recursion is a tenth of that of its normal numbers.
QUEUE_SCGF, NOISE_SCGF = 10 * math.expm1(0.6), 0.05 * 2**2


def assert_agrees(data, exact, precision):
    allowed = 5 * data["stderr"].values + 2 * np.abs(data["bias"].values) + 1e-9
    assert (np.abs(data["scgf"].values - exact) <= allowed).all() and (allowed < precision).all(), data["scgf"].values


@pytest.mark.parametrize("selection", ["mean-field", "cloning", "resample"])
def test_a_queue_has_its_closed_form_under_every_scheme(selection):
    run = {"k": 0.3, "time": 50, "seed": 1, "selection": selection}
    assert_agrees(fkclone.run({"model": QUEUE, "run": run}), QUEUE_SCGF, 0.1)
    assert not any(own.is_interpreted for own in QUEUE.callbacks.values())


def test_a_jump_model_has_guides_a_solver_and_probabilities():
    run = {"k": 0.3, "target_error": 1e-2, "seed": 1}
    exactly = fkclone.run({"model": queue(log_guide=lambda state, k: k * state[0]), "run": run})
    assert abs(exactly["scgf"][0] - QUEUE_SCGF) < 1e-6
    assert_agrees(fkclone.run({"model": queue(features=lambda state: (state[0],)), "run": run}), QUEUE_SCGF, 0.03)
    solved = fkclone.exact({"model": QUEUE, "run": {"k": 0.3}, "exact": {"max_count": 80}})
    assert solved["scgf"][0] == pytest.approx(QUEUE_SCGF, rel=1e-9)
    full = {"model": QUEUE, "event": {"reach": "x0 >= 30", "before": "x0 <= 9", "seed": 1}}
    ladder = np.cumprod([1, *(np.arange(10, 30) / 10)])
    assert fkclone.probability(full)["probability"] == pytest.approx(1 / ladder.sum(), rel=0.12)


@pytest.mark.parametrize(
    "changes", [{}, {"step": step_all, "batched": True}, {"log_guide": lambda x, k: 0.9 * k * x[0]}]
)
def test_steps_have_their_closed_form_and_their_measures(changes):
    measure = {"averages": {"square": lambda state: state[0] ** 2, "mean": "x0"}}
    data = fkclone.run({"model": noise(**changes), "run": {"k": 2, "time": 60, "seed": 1}, "measure": measure})
    assert_agrees(data, NOISE_SCGF, 0.01)
    assert data["measure_mean_mean"][0] == pytest.approx(0.2, abs=0.01)
    assert data["measure_square_mean"][0] == pytest.approx(0.04 + 0.01 / 0.19, abs=0.005)
    assert data["trajectories_state"].notnull().all()


def test_steps_reach_a_target_and_give_probabilities():
    assert_agrees(fkclone.run({"model": NOISE, "run": {"k": 2, "target_error": 1e-3, "seed": 1}}), NOISE_SCGF, 3e-3)
    variance = sum((0.1 * (1 - 0.9**left)) ** 2 for left in range(1, 101))
    found = fkclone.probability({"model": NOISE, "event": {"time": 10, "above": 0.5, "seed": 1}})
    assert found["probability"] == pytest.approx(math.erfc(5 / math.sqrt(2 * variance)) / 2, rel=0.12)


@pytest.mark.parametrize("model", [QUEUE, NOISE])
def test_without_numba_a_model_is_slow_and_the_same(model, monkeypatch):
    compiled = fkclone.run({"model": model, "run": SMALL}, threads=2)
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.warns(fkclone.FkcloneWarning) as raised:
        interpreted = fkclone.run({"model": pickle.loads(pickle.dumps(model)), "run": SMALL})
    assert any(own.message.code == "slow-model" for own in raised)
    assert np.allclose(compiled["history_scgf"], interpreted["history_scgf"], rtol=1e-9)


class Unwell(Exception):
    pass


def raising(state, rate, increment):
    rates(state, rate, increment)
    if state[0] > 14:
        raise Unwell("too many")


def negative(state, rate, increment):
    rate[0], rate[1] = 10.0, 12.5 - state[0]


def outside(state, rate, increment):
    rate[0 if state[0] < 11 else 2] = 1.0


@pytest.mark.parametrize("has_numba", [True, False])
def test_faults_come_back_as_they_are_with_their_function_and_state(has_numba, monkeypatch):
    if not has_numba:
        monkeypatch.setitem(sys.modules, "numba", None)
    for model, kind, words in [
        (queue(rates=raising), Unwell, r"(?s)too many.*`rates`.*\[15.0\]"),
        (queue(rates=outside), IndexError, r"(?s)`rates`.*\[11.0\]"),
        (queue(jump=lambda state, channel: state + 1), fkclone.FkcloneError, "`jump` must change `state` in place"),
        (noise(normals=0), IndexError, r"`normal` \(0,\)"),
        (queue(rates=negative), fkclone.FkcloneError, r"`rates` gives channel 1 the negative rate -0.5.*\[13.0\]"),
        (noise(step=lambda state, normal, uniform, k: np.nan), fkclone.FkcloneError, r"`step`.*NaN.*\[0.0\]"),
        (noise(step=lambda state, normal, uniform, k: state, batched=True), ValueError, r"(?s)`step`.*shape.*\[0.0\]"),
        (noise(step=lambda state, normal, uniform, k: None), fkclone.FkcloneError, "`step` must return"),
    ]:
        with pytest.raises(kind, match=words):
            fkclone.run({"model": model, "run": SMALL})
    assert sys.unraisablehook.__module__ != "fkclone._callbacks"


@pytest.mark.parametrize("model", [QUEUE, NOISE])
def test_ctrl_c_returns_a_checkpoint_that_resumes_to_the_same_numbers(model):
    config = {"model": model, "run": SMALL | {"clones": 2000, "time": 600, "selection": "resample"}}
    whole = fkclone.run(config)

    def interrupt(stage, done):
        if stage.startswith("run") and not sent:
            sent.append(threading.Thread(target=os.kill, args=(os.getpid(), signal.SIGINT)).start())

    sent = []
    # A job in the background of a shell inherits a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert not fkclone.run(config, "stopped.h5", progress=interrupt).attrs["complete"]
    assert sorted(os.listdir()) == ["configs", "stopped.h5"] and command("show", "stopped.h5")
    with pytest.raises(fkclone.FkcloneError, match="model="):
        fkclone.resume("stopped.h5")
    assert fkclone.resume("stopped.h5", model=model)["history_scgf"].equals(whole["history_scgf"])


def example(name):
    path = Path(ROOT, "examples", f"{name}.py")
    assert len(path.read_text().splitlines()) < 60
    return runpy.run_path(str(path))


@pytest.mark.parametrize(("name", "time"), [("lyapunov", 200), ("photon_counts", 30), ("semi_markov", 100)])
def test_an_example_has_its_closed_form(name, time):
    script = example(name)
    data = fkclone.run({"model": script["model"], "run": {"k": 0.5, "clones": 2000, "time": time, "seed": 1}})
    assert data["scgf"][0] == pytest.approx(script["exact"](0.5), abs=0.004)


def test_active_discs_are_free_without_repulsion_and_their_control_changes_nothing():
    discs, run = example("active_discs")["discs"], {"k": -0.5, "clones": 256, "time": 10, "seed": 1}
    assert_agrees(fkclone.run({"model": discs(3, stiffness=0), "run": run}), 3 * (-0.5 + 0.1 * 0.25), 1e-6)
    steered, free = (fkclone.run({"model": discs(3, control=own), "run": run}) for own in (1, 0))
    assert abs(steered["scgf"] - free["scgf"]) < 4 * np.hypot(steered["stderr"], free["stderr"]) < 0.1
    assert steered["scgf"] > 3 * (-0.5 + 0.1 * 0.25) + 0.1

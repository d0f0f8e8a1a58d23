"""Models in Python: `own_models.py queue|batched|particles|discs|bare-discs` prints its steps and CPU time."""

import json
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import particles
from numpy.typing import NDArray

import fkclone

Array = NDArray[np.float64]
CLONES, STEPS, TILT = 10_000, 1000, 0.5
DISCS = runpy.run_path(str(Path(__file__).parents[2] / "examples/active_discs.py"))["discs"](16)


def rates(state: Array, rate: Array, increment: Array) -> None:
    rate[0], rate[1] = 10.0, state[0]
    increment[0], increment[1] = 1.0, 1.0


def jump(state: Array, channel: int) -> None:
    state[0] += 1.0 if channel == 0 else -1.0


def step_all(state: Array, normal: Array, uniform: Array, k: float) -> Array:
    state += -0.01 * state + 0.1 * normal
    return 0.01 * state[:, 0]


class SameSteps(particles.FeynmanKac):
    def M0(self, N: int) -> Array:
        return np.zeros(N)

    def M(self, t: int, xp: Array) -> Array:
        return xp - 0.01 * xp + 0.1 * np.random.standard_normal(len(xp))

    def logG(self, t: int, xp: Array, x: Array) -> Array:
        return TILT * 0.01 * x


def in_fkclone(model: object, **run: float) -> Callable[[], float]:
    config = {"model": model, "run": {"selection": "resample", "replicas": 1, "seed": 1} | run}
    return lambda: fkclone.run(config, threads=1).attrs["jumps"]


def in_particles() -> float:
    particles.SMC(fk=SameSteps(T=STEPS), N=CLONES).run()
    return CLONES * STEPS


own_step = numba.njit(DISCS.step)


@numba.njit
def bare_steps(state: Array, normals: Array, count: int) -> int:
    for done in range(count):
        own_step(state, normals[done % len(normals)], normals[0, :0], TILT)
    return count


def main() -> None:
    warnings.simplefilter("ignore", fkclone.FkcloneWarning)
    normals = np.random.default_rng(1).normal(size=(1009, 48))
    work = {
        "queue": in_fkclone(fkclone.JumpModel([10], 2, rates, jump), k=0.1, clones=1024, time=200, replicas=8),
        "batched": in_fkclone(fkclone.StepModel([0], step_all, 0.01, 1, batched=True), k=TILT, clones=CLONES, time=40),
        "particles": in_particles,
        "discs": in_fkclone(DISCS, k=TILT, clones=256, time=40),
        "bare-discs": lambda: bare_steps(DISCS.initial[0].copy(), normals, 1_000_000),
    }[sys.argv[1]]
    # The first run pays for compilation.
    work()
    began = time.process_time()
    print(json.dumps({"jumps": int(work()), "cpu_seconds": time.process_time() - began}))


if __name__ == "__main__":
    main()

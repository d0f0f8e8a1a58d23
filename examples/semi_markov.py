"""The current of a walker with memory: it waits for a time with a gamma law, and then hops right or left."""

import math

import numpy as np
from numpy.typing import NDArray

import fkclone

Array = NDArray[np.float64]
SHAPE, RATE, RIGHT, DT = 2.5, 4.0, 0.7, 0.05
# The chance to hop within a step, for each number of steps since the last hop, from the density of the waiting time.
_ages = DT * np.arange(1, 401)
_masses = _ages ** (SHAPE - 1) * np.exp(-RATE * _ages)
HAZARD = _masses / np.cumsum(_masses[::-1])[::-1]


def step(state: Array, normal: Array, uniform: Array, k: float) -> float:
    """The state is the memory: the steps since the last hop."""
    if uniform[0] >= HAZARD[int(state[0])]:
        state[0] += 1
        return 0.0
    state[0] = 0
    return 1.0 if uniform[1] < RIGHT else -1.0


def exact(k: float) -> float:
    """Λ is where the Laplace transform of the waiting time, (1 + Λ/RATE)^−SHAPE, undoes the weight of a hop."""
    return float(RATE * ((RIGHT * math.exp(k) + (1 - RIGHT) * math.exp(-k)) ** (1 / SHAPE) - 1))


model = fkclone.StepModel(initial=[0], step=step, dt=DT, uniforms=2)

if __name__ == "__main__":
    data = fkclone.run({"model": model, "run": {"k": [-1, 0.5, 1], "target_error": 2e-3, "seed": 1}})
    print(data[["scgf", "stderr", "slope"]].assign(exact=("k", [exact(k) for k in data["k"].values])).to_pandas())

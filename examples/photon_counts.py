"""Photon counts of a two-level atom in a resonant laser, by quantum jumps. A is the number of photons."""

import math

import numpy as np
from numpy.typing import NDArray

import fkclone

Array = NDArray[np.float64]
# H = DRIVE·σx, and the excited state decays at the rate DECAY.
DRIVE, DECAY, DT = 1.0, 4.0, 0.005
COS, SIN, DAMPING = math.cos(DRIVE * DT), math.sin(DRIVE * DT), math.exp(-DECAY * DT / 2)


def step(state: Array, normal: Array, uniform: Array, k: float) -> tuple[float, float]:
    """The state is the amplitude of the ground state, and i times that of the excited one. Both stay real."""
    ground, excited = COS * state[0] - SIN * state[1], SIN * state[0] + COS * state[1]
    chance = excited**2 * (1 - DAMPING**2)
    # Photons are drawn e^k times as often as they come, and the second number that is returned undoes that.
    total = 1 + chance * math.expm1(k)
    if uniform[0] * total < chance * math.exp(k):
        state[0], state[1] = 1.0, 0.0
        return 1.0, math.log(total) - k
    norm = math.sqrt(1 - chance)
    state[0], state[1] = ground / norm, DAMPING * excited / norm
    return 0.0, math.log(total)


def exact(k: Array) -> Array:
    """The leading eigenvalue of the tilted master equation, where DECAY = 4·DRIVE."""
    return 2 * DRIVE * np.expm1(k / 3)


model = fkclone.StepModel(initial=[1, 0], step=step, dt=DT, uniforms=1)

if __name__ == "__main__":
    data = fkclone.run({"model": model, "run": {"k": [-1, 0.5, 1], "target_error": 2e-3, "seed": 1}})
    print(data[["scgf", "stderr", "slope"]].assign(exact=("k", exact(data["k"].values))).to_pandas())

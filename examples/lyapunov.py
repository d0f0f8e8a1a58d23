"""Large deviations of the Lyapunov exponent of a chaotic map: A adds up the log of the stretching along an orbit."""

import math

import numpy as np
from numpy.typing import NDArray

import fkclone

Array = NDArray[np.float64]
PEAK = 0.3
# Copies of one clone would stay together for ever without a little noise. Chaos does the rest within some steps.
NOISE = 1e-4


def step(state: Array, normal: Array, uniform: Array, k: float) -> float:
    """The tent map, with its peak off the middle."""
    x = state[0]
    image, stretch = (x / PEAK, 1 / PEAK) if x < PEAK else ((1 - x) / (1 - PEAK), 1 / (1 - PEAK))
    state[0] = (image + NOISE * normal[0]) % 1
    return math.log(stretch)


def exact(k: Array) -> Array:
    """An orbit visits the two sides independently, with the chances PEAK and 1 − PEAK."""
    return np.log(PEAK ** (1 - k) + (1 - PEAK) ** (1 - k))


model = fkclone.StepModel(initial=np.random.default_rng(1).random((10_000, 1)), step=step, dt=1, normals=1)

if __name__ == "__main__":
    data = fkclone.run({"model": model, "run": {"k": [-1, 0.5, 1], "clones": 20_000, "time": 400, "seed": 1}})
    print(data[["scgf", "stderr", "slope"]].assign(exact=("k", exact(data["k"].values))).to_pandas())

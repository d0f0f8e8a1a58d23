"""Active Brownian discs in a periodic box, tilted by their active work, with a control force along their headings."""

import math

import numpy as np
from numpy.typing import NDArray

import fkclone

Array = NDArray[np.float64]


def discs(count: int, density: float = 0.3, stiffness: float = 20, control: float = 1) -> fkclone.StepModel:
    """A state is x, y and the heading of each disc. A is the distance covered along the headings, over all discs."""
    side, dt, speed, diffusion, turning = math.sqrt(count * math.pi / 4 / density), 0.005, 1.0, 0.1, 0.3
    spread, across = math.sqrt(2 * diffusion * dt), math.ceil(math.sqrt(count))

    def step(state: Array, normal: Array, uniform: Array, k: float) -> tuple[float, float]:
        force = np.zeros(2 * count)
        for i in range(count):
            for j in range(i):
                dx, dy = state[3 * i] - state[3 * j], state[3 * i + 1] - state[3 * j + 1]
                dx, dy = dx - side * np.rint(dx / side), dy - side * np.rint(dy / side)
                square = dx * dx + dy * dy
                if 0 < square < 1:
                    push = stiffness * (1 / math.sqrt(square) - 1)
                    force[2 * i], force[2 * i + 1] = force[2 * i] + push * dx, force[2 * i + 1] + push * dy
                    force[2 * j], force[2 * j + 1] = force[2 * j] - push * dx, force[2 * j + 1] - push * dy
        # The control shifts each disc's noise along its heading. For a lone disc that is the best force there is.
        shift, work, log_ratio = control * k * spread, 0.0, 0.0
        for i in range(count):
            cos, sin = math.cos(state[3 * i + 2]), math.sin(state[3 * i + 2])
            dx = (speed * cos + force[2 * i]) * dt + spread * (normal[3 * i] + shift * cos)
            dy = (speed * sin + force[2 * i + 1]) * dt + spread * (normal[3 * i + 1] + shift * sin)
            state[3 * i], state[3 * i + 1] = state[3 * i] + dx, state[3 * i + 1] + dy
            state[3 * i + 2] += math.sqrt(2 * turning * dt) * normal[3 * i + 2]
            work += dx * cos + dy * sin
            log_ratio -= shift * (normal[3 * i] * cos + normal[3 * i + 1] * sin) + shift * shift / 2
        return work, log_ratio

    grid = [(side * (i % across) / across, side * (i // across) / across, 2.4 * i) for i in range(count)]
    return fkclone.StepModel(initial=np.ravel(grid), step=step, dt=dt, normals=3 * count)


if __name__ == "__main__":
    run = {"k": [-0.5, 0, 0.5], "clones": 256, "time": 20, "replicas": 4, "seed": 1}
    print(fkclone.run({"model": discs(16), "run": run})[["scgf", "stderr", "slope"]].to_pandas())

"""The package `particles` on a two-state chain in discrete time, with 10,000 particles."""

import json
import time

import numpy as np
import particles
from numpy.typing import NDArray

PARTICLES = 10_000
STEPS = 1000
LOG_FACTORS = np.log([2.0, 0.25])


class Chain(particles.FeynmanKac):
    def M0(self, N: int) -> NDArray[np.int64]:
        return np.random.randint(2, size=N)

    def M(self, t: int, xp: NDArray[np.int64]) -> NDArray[np.int64]:
        return xp ^ (np.random.rand(len(xp)) < 0.55)

    def logG(self, t: int, xp: NDArray[np.int64], x: NDArray[np.int64]) -> NDArray[np.float64]:
        return LOG_FACTORS[x]


def main() -> None:
    # The first run pays for compilation.
    particles.SMC(fk=Chain(T=20), N=PARTICLES).run()
    system = particles.SMC(fk=Chain(T=STEPS), N=PARTICLES)
    began = time.process_time()
    system.run()
    seconds = time.process_time() - began
    print(json.dumps({"scgf": system.logLt / STEPS, "jumps": PARTICLES * STEPS, "cpu_seconds": seconds}))


if __name__ == "__main__":
    main()

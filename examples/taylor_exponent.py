"""Taylor's exponent b(t) from the run of configs/papers/taylor-in-time.toml.

python examples/taylor_exponent.py taylor-in-time.h5
"""

import sys

import numpy as np
from numpy.typing import NDArray

import fkclone

Series = NDArray[np.float64]


def log_moments(path: str) -> tuple[Series, Series]:
    """log E N and log E N² at t = 1, 2, …"""
    found = fkclone.moments(fkclone.load(path))
    logs = found["scgf"] * found["time"]
    return logs.sel(k=1).values, logs.sel(k=2).values


def exponents(log_mean: Series, log_square: Series) -> Series:
    """The slope of log Var N against log E N over the times up to t, from t = 2 on."""
    log_variance = log_square + np.log1p(-np.exp(2 * log_mean - log_square))
    return np.array([np.polyfit(log_mean[:t], log_variance[:t], 1)[0] for t in range(2, len(log_mean) + 1)])


if __name__ == "__main__":
    for t, exponent in enumerate(exponents(*log_moments(sys.argv[1])), start=2):
        print(t, f"{exponent:.4f}")

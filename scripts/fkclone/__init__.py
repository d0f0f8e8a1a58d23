"""Runs fkclone, reads its files as xarray data, and draws them with matplotlib."""

from . import plot
from ._command import FkcloneError, FkcloneWarning, converge, exact, metropolis, path, probability, run
from ._estimate import moments, reestimate
from ._files import load
from ._states import frames

__all__ = [
    "FkcloneError",
    "FkcloneWarning",
    "converge",
    "exact",
    "frames",
    "load",
    "metropolis",
    "moments",
    "path",
    "plot",
    "probability",
    "reestimate",
    "run",
]

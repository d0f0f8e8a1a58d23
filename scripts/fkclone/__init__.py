"""Runs fkclone on configs and on models written in Python, reads its files as xarray data, and draws them."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import plot
    from ._command import (
        check,
        converge,
        empirical,
        exact,
        merge,
        metropolis,
        new,
        path,
        probability,
        report,
        resume,
        run,
        schema,
        show,
    )
    from ._errors import FkcloneError, FkcloneWarning
    from ._estimate import moments, reestimate
    from ._files import load
    from ._models import JumpModel, StepModel
    from ._states import frames

__all__ = [
    "FkcloneError",
    "FkcloneWarning",
    "JumpModel",
    "StepModel",
    "check",
    "converge",
    "empirical",
    "exact",
    "frames",
    "load",
    "merge",
    "metropolis",
    "moments",
    "new",
    "path",
    "plot",
    "probability",
    "reestimate",
    "report",
    "resume",
    "run",
    "schema",
    "show",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the `fkclone` command starts without NumPy and its kin."""
        if name == "plot":
            return importlib.import_module(".plot", __name__)
        homes = ["._errors", "._models", "._files", "._command", "._estimate", "._states"] if name in __all__ else []
        for module in (importlib.import_module(home, __name__) for home in homes):
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

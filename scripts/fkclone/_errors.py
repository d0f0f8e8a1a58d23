"""What is raised, and what is warned of."""

import inspect
import warnings
from pathlib import Path
from typing import Any


class FkcloneError(RuntimeError):
    """The command refused its input or failed; the message is its own."""


class FkcloneWarning(UserWarning):
    """A reason to doubt a result. `remedy` holds the keys of the config to change, such as `run.clones`."""

    def __init__(self, message: str = "", code: str = "", remedy: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.code, self.remedy = code, remedy or {}


def warn(message: str, code: str, remedy: dict[str, Any] | None = None) -> None:
    """Points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and (Path(frame.f_code.co_filename).parent == Path(__file__).parent or "functools" in repr(frame)):
        frame, level = frame.f_back, level + 1
    warnings.warn(FkcloneWarning(message, code, remedy), stacklevel=level)

"""Turns a user's function into a C pointer: compiled by Numba if that can be, and otherwise through ctypes.

Each kind of function has one adapter, which serves both ways. The C types are those of `src/kernels/callbacks.rs`.
"""

import contextlib
import ctypes
import inspect
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Function = Callable[..., Any]
# Given what makes a user's function callable, and what views a pointer as an array, returns the adapter.
Maker = Callable[[Callable[[Function], Function], Function], Function]

_CTYPES = {"p": ctypes.c_void_p, "i": ctypes.c_ssize_t, "f": ctypes.c_double}
# The last exception on each thread. A `threading.local` would not outlive one call from the engine's threads.
_pending: dict[int, BaseException] = {}
_lock = threading.Lock()
_outer_hooks: list[Callable[[Any], object]] = []


def _keep(unraisable: Any) -> None:
    if isinstance(unraisable.object, str) and "numba" in unraisable.object and unraisable.exc_value:
        _pending[threading.get_ident()] = unraisable.exc_value
    else:
        (_outer_hooks[0] if _outer_hooks else sys.__unraisablehook__)(unraisable)


@contextlib.contextmanager
def catching_compiled() -> Iterator[None]:
    """Numba hands an exception in a C function to `sys.unraisablehook`, and returns 0."""
    with _lock:
        _outer_hooks.append(sys.unraisablehook)
        sys.unraisablehook = _keep
    try:
        yield
    finally:
        with _lock:
            sys.unraisablehook = _outer_hooks.pop()


def _view(address: int | None, shape: tuple[int, ...]) -> Any:
    size = 8 * shape[0] * shape[-1] ** (len(shape) - 1)
    return np.ndarray(shape, float, (ctypes.c_char * size).from_address(address) if size and address else None)


def plain(function: Function) -> Function:
    """Without any decorator of Numba's."""
    own: Function = getattr(function, "py_func", function)
    return own


def _register_helpers(function: Function, seen: set[Function]) -> None:
    """Lets compiled code call the plain functions that are written beside the user's."""
    from numba.extending import register_jitable

    found = inspect.getclosurevars(function)
    for helper in [*found.nonlocals.values(), *found.globals.values()]:
        if inspect.isfunction(helper) and helper.__module__ == function.__module__ and helper not in seen:
            seen.add(helper)
            register_jitable(boundscheck=True)(helper)
            _register_helpers(helper, seen)


def _compiled(make: Maker, signature: str) -> Any:
    import numba

    def jit(function: Function) -> Function:
        _register_helpers(plain(function), set())
        options = {"nopython": True, **getattr(function, "targetoptions", {}), "boundscheck": True}
        jitted: Function = numba.jit(**options)(plain(function))
        return jitted

    types = {"p": numba.types.CPointer(numba.float64), "i": numba.intp, "f": numba.float64}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(numba.int32(*(types[own] for own in signature)))(make(jit, numba.carray))


class Callback:
    """`signature` has a letter for each argument: p for a pointer, i for an integer and f for a float."""

    def __init__(self, name: str, signature: str, make: Maker, *, may_compile: bool = True) -> None:
        self.name = name
        self.raised: BaseException | None = None
        self.explanation = ""
        self.why_slow: str | None = None
        try:
            self._pointer = _compiled(make, signature) if may_compile else None
        except ImportError:
            self._pointer, self.why_slow = None, "Numba is not installed; `pip install numba` makes it far faster"
        # Numba fails in many ways on what it cannot compile.
        except Exception as error:
            causes = [line for line in str(error).splitlines() if line.strip() and "Failed in " not in line]
            self._pointer, self.why_slow = None, f"Numba cannot compile `{name}`: {' '.join(causes[:1])}"
        self.is_interpreted = self._pointer is None
        if self._pointer is not None:
            self.address: int = self._pointer.address
            return
        adapter = make(lambda function: function, _view)

        def guarded(*arguments: object) -> int:
            try:
                return int(adapter(*arguments))
            except BaseException as error:
                # The frames view the engine's memory, which will be gone when a debugger looks.
                traceback.clear_frames(error.__traceback__)
                _pending[threading.get_ident()] = error
                return 0

        self._pointer = ctypes.CFUNCTYPE(ctypes.c_int32, *(_CTYPES[own] for own in signature))(guarded)
        self.address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def explain(self) -> str:
        """The engine calls this on the thread on which the function has failed."""
        error = _pending.pop(threading.get_ident(), None) or RuntimeError("it failed")
        if self.raised is None:
            self.raised, self.explanation = error, f"`{self.name}` raised {type(error).__name__}: {error}"
        return self.explanation

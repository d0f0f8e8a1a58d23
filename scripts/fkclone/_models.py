"""Models that are written in Python."""

import contextlib
import inspect
import operator
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._callbacks import Callback, Function, plain
from ._errors import FkcloneError, warn

Wrap = Callable[[Function], Function]


class WrongShape(FkcloneError, ValueError):
    """A function has returned something else than it should."""


def _states(initial: ArrayLike) -> NDArray[np.float64]:
    states = np.array(initial, dtype=float, ndmin=2)
    if states.ndim != 2 or not states.size or not np.isfinite(states).all():
        raise WrongShape("`initial` must be a row of finite numbers, or a table with such a row for each state")
    return states


def _count(name: str, value: int, least: int) -> int:
    if not least <= operator.index(value) <= 10_000_000:
        raise WrongShape(f"`{name}` is {value}; give a whole number from {least} to 10,000,000")
    return operator.index(value)


def _parameters(name: str, function: Function, counts: tuple[int, ...], expected: str) -> list[str]:
    """The names of the arguments that it is to be called with."""
    if not callable(function):
        raise TypeError(f"`{name}` must be a function {expected}")
    own = inspect.signature(plain(function)).parameters.values()
    needed = [one.name for one in own if one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD]
    takes = sum(one.kind <= one.POSITIONAL_OR_KEYWORD for one in own)
    if len(needed) > max(counts) or takes < min(counts) and all(one.kind != one.VAR_POSITIONAL for one in own):
        raise TypeError(f"`{name}` must be a function {expected}")
    return needed


def _number(name: str, function: Function) -> Function:
    """For the interpreter: says which function has returned no number. Numba checks that as it compiles."""

    def checked(*arguments: object) -> float:
        if np.ndim(found := function(*arguments)) or found is None:
            raise WrongShape(f"`{name}` must return one number, not {found!r}")
        return float(found)

    return function if hasattr(function, "py_func") else checked


def of_state(name: str, function: Function) -> Callback:
    """A number from `(state)`, `(state, k)` or `(k, state)`."""
    names = _parameters(name, function, (1, 2), "(state) or (state, k)")

    def make(wrap: Wrap, view: Function) -> Function:
        own = _number(name, wrap(function))

        def alone(state: Any, width: int, k: float, out: Any) -> int:
            view(out, (1,))[0] = own(view(state, (width,)).copy())
            return 1

        def k_last(state: Any, width: int, k: float, out: Any) -> int:
            view(out, (1,))[0] = own(view(state, (width,)).copy(), k)
            return 1

        def k_first(state: Any, width: int, k: float, out: Any) -> int:
            view(out, (1,))[0] = own(k, view(state, (width,)).copy())
            return 1

        return alone if len(names) < 2 else k_first if names[0] == "k" else k_last

    return Callback(name, "pifp", make)


def _tried(name: str, function: Function, **arguments: Any) -> Any:
    try:
        return plain(function)(*arguments.values())
    except Exception as error:
        shapes = ", ".join(f"`{key}` {own.shape}" for key, own in arguments.items() if isinstance(own, np.ndarray))
        error.add_note(f"in `{name}`, in the state {arguments['state'].tolist()}, with the shapes {shapes}")
        raise


class Model:
    """What the two kinds share. The functions are compiled when the model is first used."""

    def __init__(self, initial: ArrayLike, log_guide: Function | None) -> None:
        self.initial, self.log_guide = _states(initial), log_guide
        # The functions that its runs have measured, which `resume` needs again.
        self.measured: dict[str, Callback] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Pointers do not pass to another process."""
        return {name: value for name, value in vars(self).items() if name != "callbacks"} | {"measured": {}}

    @property
    def offers_guide(self) -> bool:
        return self.log_guide is not None

    @cached_property
    def callbacks(self) -> dict[str, Callback]:
        # A call by the interpreter says more about a mistake than compiled code can. The run reports any other fault.
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError):
            self._try_once()
        return self._dynamics() | ({"log_guide": of_state("log_guide", self.log_guide)} if self.log_guide else {})

    def _try_once(self) -> None:
        raise NotImplementedError

    def _dynamics(self) -> dict[str, Callback]:
        raise NotImplementedError


class JumpModel(Model):
    """A jump process in continuous time, with its observable A.

    `rates(state, rate, increment)` fills in the rate of each channel, and what it adds to A; both come as zeros.
    `jump(state, channel)` changes the state in place. A grows at the speed `state_term(state)` between jumps.
    `log_guide(state, k)` is the log of a guide; or else `features(state)` returns numbers to fit one in.
    """

    def __init__(
        self,
        initial: ArrayLike,
        channels: int,
        rates: Function,
        jump: Function,
        *,
        state_term: Function | None = None,
        features: Function | None = None,
        log_guide: Function | None = None,
    ) -> None:
        super().__init__(initial, log_guide)
        _parameters("rates", rates, (3,), "(state, rate, increment)")
        _parameters("jump", jump, (2,), "(state, channel)")
        self.channels, self.rates, self.jump = _count("channels", channels, 1), rates, jump
        self.state_term, self.features = state_term, features
        self.feature_count = 0 if features is None else np.size(features(self.initial[0].copy()))

    @property
    def offers_guide(self) -> bool:
        return super().offers_guide or self.features is not None

    def _try_once(self) -> None:
        start, (rate, increment) = self.initial[0], np.zeros((2, self.channels))
        if (
            _tried("rates", self.rates, state=start.copy(), rate=rate, increment=increment) is not None
            and not rate.any()
        ):
            raise FkcloneError("`rates` must fill `rate` and `increment` in place; what it returns is not read")
        after = {int(channel): start.copy() for channel in np.flatnonzero(rate > 0)}
        found = [_tried("jump", self.jump, state=state, channel=channel) for channel, state in after.items()]
        if all((state == start).all() for state in after.values()):
            if any(own is not None for own in found):
                raise FkcloneError("`jump` must change `state` in place; what it returns is not read")
            name = "`jump` changes nothing" if after else "`rates` leaves every rate 0"
            warn(f"{name} in the initial state; write to the arrays in place, as in state[0] += 1", "never-moves")

    def _dynamics(self) -> dict[str, Callback]:
        width, channels, count, features = self.initial.shape[1], self.channels, self.feature_count, self.features

        def rates(wrap: Wrap, view: Function) -> Function:
            own, term = wrap(self.rates), _number("state_term", wrap(self.state_term or (lambda state: 0.0)))

            def adapter(state: Any, rates: Any, increments: Any, out: Any) -> int:
                values, rate, increment = view(state, (width,)), view(rates, (channels,)), view(increments, (channels,))
                for channel in range(channels):
                    rate[channel] = increment[channel] = 0.0
                own(values, rate, increment)
                view(out, (1,))[0] = term(values)
                return 1

            return adapter

        def jump(wrap: Wrap, view: Function) -> Function:
            own = wrap(self.jump)

            def adapter(state: Any, channel: int) -> int:
                own(view(state, (width,)), channel)
                return 1

            return adapter

        def describe(wrap: Wrap, view: Function) -> Function:
            own = wrap(features or len)

            def adapter(state: Any, _width: int, _k: float, out: Any) -> int:
                numbers = np.asarray(own(view(state, (width,)))).ravel()
                if len(numbers) != count:
                    raise WrongShape("`features` must return equally many numbers in every state")
                view(out, (count,))[:] = numbers
                return 1

            return adapter

        name = "rates` or `state_term" if self.state_term else "rates"
        found = {"rates": Callback(name, "pppp", rates), "jump": Callback("jump", "pi", jump)}
        return found | ({"features": Callback("features", "pifp", describe)} if features else {})


def _outcome(found: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """The gain and the log ratio, from what `step` has returned."""
    gain, ratio = found if isinstance(found, tuple) and len(found) == 2 else (found, 0.0)
    if gain is None or np.shape(gain) != shape or np.shape(ratio) not in (shape, ()):
        wanted = f"an array of the shape {shape}" if shape else "a number"
        got = "None" if gain is None else f"the shapes {np.shape(gain)} and {np.shape(ratio)}"
        raise WrongShape(f"`step` must return the gain as {wanted}, or a pair of those; it gave {got}")
    return gain, ratio


class StepModel(Model):
    """Any simulator that advances a state by the time `dt`, with its observable A.

    `step(state, normal, uniform, k)` changes the state in place, using so many `normals` and `uniforms`, and returns
    what A gains. Under a control force it returns a pair: the gain, and the log of the true law over the one that it
    drew from. With `batched`, each array has a row for each clone, and `step` is called as it is.
    `log_guide(state, k)` is the log of a guide, for one state.
    """

    def __init__(
        self,
        initial: ArrayLike,
        step: Function,
        dt: float = 1.0,
        normals: int = 0,
        uniforms: int = 0,
        *,
        batched: bool = False,
        log_guide: Function | None = None,
    ) -> None:
        super().__init__(initial, log_guide)
        _parameters("step", step, (4,), "(state, normal, uniform, k)")
        if not 0 < dt < np.inf:
            raise WrongShape(f"`dt` is {dt}; give a number above 0")
        self.step, self.dt, self.batched = step, float(dt), bool(batched)
        self.normals, self.uniforms = _count("normals", normals, 0), _count("uniforms", uniforms, 0)

    def _try_once(self) -> None:
        random, rows = np.random.default_rng(0), (2,) if self.batched else ()
        normal, uniform = random.normal(size=(*rows, self.normals)), random.random((*rows, self.uniforms))
        first, second = (np.tile(self.initial[0], (*rows, 1)) for _ in range(2))
        gains = []
        for state in first, second:
            found = _tried("step", self.step, state=state, normal=normal.copy(), uniform=uniform.copy(), k=0.0)
            try:
                gains.append(_outcome(found, rows)[0])
            except WrongShape as error:
                raise WrongShape(f"{error}, in the state {self.initial[0].tolist()}") from None
        if not (np.allclose(first, second, 1e-9, 0, True) and np.allclose(gains[0], gains[1], 1e-9, 0, True)):
            warn("`step` draws random numbers of its own, so a seed will not repeat; use `normal`", "own-noise")
        elif (first == self.initial[0]).all() and np.any(_outcome(found, rows)[1]):
            message = "`step` leaves the state as it was, and returns a pair, which is read as (gain, log ratio)"
            warn(f"{message}; change the state in place", "never-moves")

    def _dynamics(self) -> dict[str, Callback]:
        width, normals, uniforms = self.initial.shape[1], self.normals, self.uniforms

        def batch(_: Wrap, view: Function) -> Function:
            def adapter(count: int, k: float, states: Any, normal: Any, uniform: Any, out: Any) -> int:
                # Copies, since the other program may keep what it is given.
                own, steps = view(states, (count, width)).copy(), view(out, (count, 2))
                found = self.step(
                    own, view(normal, (count, normals)).copy(), view(uniform, (count, uniforms)).copy(), k
                )
                steps[:, 0], steps[:, 1] = _outcome(found, (count,))
                view(states, (count, width))[:] = own
                return 1

            return adapter

        def each(wrap: Wrap, view: Function) -> Function:
            own = wrap(self.step)
            pair = _compiled_outcome() if own is not self.step else lambda found: _outcome(found, ())

            def adapter(count: int, k: float, states: Any, normal: Any, uniform: Any, out: Any) -> int:
                rows, steps = view(states, (count, width)), view(out, (count, 2))
                first, second = view(normal, (count, normals)), view(uniform, (count, uniforms))
                for row in range(count):
                    steps[row, 0], steps[row, 1] = pair(own(rows[row], first[row], second[row], k))
                return 1

            return adapter

        return {"step": Callback("step", "ifpppp", batch if self.batched else each, may_compile=not self.batched)}


def _compiled_outcome() -> Function:
    """`_outcome` for Numba, which picks the form by the type."""
    from numba import types
    from numba.extending import overload

    def pair(found: Any) -> Any:
        return _outcome(found, ())

    def typed(found: Any) -> Function:
        if isinstance(found, types.BaseTuple) and len(found) == 2:
            return lambda found: (float(found[0]), float(found[1]))
        return lambda found: (float(found), 0.0)

    overload(pair, strict=False)(typed)
    return pair

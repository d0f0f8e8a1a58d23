"""The plots of `fkclone report`, in matplotlib. Each draws on `ax`, or on new axes, and returns them.

Those that show one run take the last point of a scan; choose another with `data.sel`.
"""

import itertools
import re
import tomllib
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import Event, KeyEvent
from matplotlib.widgets import Slider

from . import _states
from ._estimate import history, mean_and_error
from ._states import ancestral_line, at_tilt, of_point

__all__ = [
    "against_clones",
    "against_time",
    "curvature",
    "frames",
    "guide",
    "histories",
    "measure",
    "rate",
    "scgf",
    "slope",
    "tilts",
    "trajectory",
]

_SYMBOLS = {"scgf": r"$\Lambda(k)$", "rate": "$I(a)$", "slope": r"$\Lambda'(k)$", "curvature": r"$\Lambda''(k)$"}
_LATTICES = {"exclusion", "east", "fa", "contact", "ising", "lattice", "zero-range", "inclusion", "kmp"}


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        # Imported late, since it chooses a backend.
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _text(name: object) -> str:
    """A user's name is text, never mathematics."""
    return str(name).replace("$", r"\$")


def _each(data: xr.Dataset, dimensions: list[Hashable], label: str | None) -> Iterator[tuple[xr.Dataset, str | None]]:
    """The data at each combination of places on those dimensions, with its label."""
    for places in itertools.product(*(range(data.sizes[own]) for own in dimensions)):
        one = data.isel(dict(zip(dimensions, places, strict=True)))
        parts = [_text(f"{own} = {one[own].item()}") for own in dimensions if data.sizes[own] > 1]
        yield one, ", ".join(([label] if label else []) + parts) or None


def _along(data: xr.Dataset) -> Hashable:
    """The last dimension of the results that has several values: a tilt, or else a scanned key."""
    dimensions = data["scgf"].dims
    return next((own for own in reversed(dimensions) if data.sizes[own] > 1), dimensions[-1])


def _curve(ax: Axes | None, data: xr.Dataset, names: tuple[str | None, str, str | None], label: str | None) -> Axes:
    """The variables (x, y, error), for each point of a scan. x is by default what the curves run along.

    A line for exact values; otherwise points, with a cross on those that have a warning.
    """
    along, (x, y, error) = _along(data), names
    varying = (str(own) for own in data.coords if str(own).startswith("k_") and len(set(data[own].values.flat)) > 1)
    order = next(varying, "k") if along == "k" else str(along)
    ax = _axes(ax, "$a$" if x else "$k$" if order == "k" else _text(order), _SYMBOLS.get(y, _text(y)))
    others = [own for own in data[y].dims if own != along]
    for one, own_label in _each(data.sortby(order), others, label):
        if data.attrs["command"] == "exact":
            ax.plot(one[x or order], one[y], label=own_label)
            continue
        bars = 2 * one[error].fillna(0) if error in one else None
        ax.errorbar(one[x or order], one[y], bars, fmt="o-" if others else "o", markersize=4, label=own_label)
        if "warnings" in one and (doubtful := one["warnings"].values != "").any():
            ax.plot(one[x or order][doubtful], one[y][doubtful], "x", color="tab:red", markersize=9)
    if any(data.sizes[own] > 1 for own in others):
        ax.legend()
    return ax


def scgf(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Λ(k), with bars of two standard errors. Like the next three, it has a curve for each point of a scan."""
    return _curve(ax, data, (None, "scgf", "stderr"), label)


def rate(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The rate function, at the slopes."""
    return _curve(ax, data, ("a" if "a" in data.variables else "slope", "rate", "rate_stderr"), label)


def slope(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, of: str | None = None) -> Axes:
    """Λ′(k), or with several observables that `of` one of them."""
    name = f"observable_{of}_slope" if of else "slope"
    return _curve(ax, data, (None, name, f"{name}_stderr"), label)


def curvature(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, of: str | None = None) -> Axes:
    """Λ″(k), or with several observables that `of` one of them."""
    name = f"observable_{of}_curvature" if of else "curvature"
    return _curve(ax, data, (None, name, f"{name}_stderr"), label)


def _map(ax: Axes | None, values: xr.DataArray, title: str) -> Axes:
    up, across = values.dims
    ax = _axes(ax, _text(across), _text(up))
    values = values.sortby([up, across])
    ax.figure.colorbar(ax.pcolormesh(values[across], values[up], values, shading="nearest"), ax=ax, label=title)
    return ax


def tilts(data: xr.Dataset, ax: Axes | None = None, *, of: str = "scgf") -> Axes:
    """A map over a grid of two tilts: of Λ, or of another variable such as `rate`."""
    values = data[of].squeeze()
    values = values.isel(dict.fromkeys(values.dims[:-2], -1))
    if values.ndim != 2:
        raise ValueError("a map needs two dimensions, such as two tilts")
    return _map(ax, values.T, _SYMBOLS.get(of, _text(of)))


def measure(data: xr.Dataset, name: str, k: float | None = None, ax: Axes | None = None) -> Axes:
    """One of the measures, with a curve for each k or only for the nearest to `k`.

    Averages, species and fluxes are drawn against k. On two axes it is a map at one k, by default the farthest from 0.
    """
    mean, stderr = f"measure_{name}_mean", f"measure_{name}_stderr"
    if mean not in data:
        raise ValueError(f"these data hold no measure `{name}`; ask for it in [measure]")
    own = [dimension for dimension in data[mean].dims if dimension not in data["scgf"].dims]
    if own in ([], ["variable"], ["channel"]):
        ax = _curve(ax, data, (None, mean, stderr), None)
        ax.set_ylabel(_text(name))
        return ax
    if len(own) > 1:
        return _plane(ax, at_tilt(data, k)[mean], name)
    if "k" in data.dims and k is not None:
        data = data.isel(k=int(np.abs(data["k"].values - k).argmin()))
    ax = _axes(ax, _text(str(own[0]).removesuffix("_bin")), "probability" if "_bin" in str(own[0]) else _text(name))
    for one, label in _each(data[[mean, stderr]], list(data["scgf"].dims), None):
        one = one.dropna(own[0], subset=[mean])
        # The second half of a correlation mirrors the first.
        if own[0] in ("d", "q"):
            one = one.isel({own[0]: slice(int(own[0] == "q"), one.sizes[own[0]] // 2 + 1)})
        ax.errorbar(one[own[0]], one[mean], 2 * one[stderr].fillna(0), fmt="o-", markersize=3, label=label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _plane(ax: Axes | None, values: xr.DataArray, name: str) -> Axes:
    """Of three axes, the first layer. Offsets and waves have 0 in the middle, which is left blank."""
    values = values.isel({own: 0 for own in ("z", "dz", "qz") if own in values.dims})
    values = values.dropna(values.dims[0], how="all").dropna(values.dims[1], how="all").copy()
    if name != "profile":
        values[0, 0] = np.nan
        for own, size in values.sizes.items():
            whole = 2 * np.pi if name == "structure_factor" else size
            values.coords[own] = values[own].values - whole * (np.arange(size) > size // 2)
    return _map(ax, values, _text(name))


def histories(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """Each replica's running estimate, with the estimate and the end of the burn-in."""
    one, ax = of_point(data, k), _axes(ax, "$t$", r"$(1/t)\,\log Z_t$")
    ax.plot(one["time"], history(one, "scgf").T, color="tab:blue", alpha=0.4, linewidth=0.8)
    ax.axhline(float(one["scgf"]), color="tab:orange")
    ax.axvline(one.attrs["burn_in"], color="grey", linestyle="--")
    return ax


def _ladder(ax: Axes, x: xr.DataArray, y: xr.DataArray, stderr: xr.DataArray, fit: tuple[float, float]) -> Axes:
    ax.errorbar(x, y, 2 * stderr, fmt="o", markersize=4)
    ends = np.array([0.0, float(x.max())])
    ax.plot(ends, fit[0] + fit[1] * ends, color="grey")
    return ax


def against_clones(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """Each size of a `converge` file at the last time, less b/t, against 1/N, with the fit."""
    one = of_point(data, k)
    if "converge_scgf" not in one:
        raise ValueError("these data hold one size of population; use `converge`")
    one = one.isel(reading=-1)
    values = one["converge_scgf"] - one["converge_per_time"] / one["reading"]
    fit = float(one["scgf"]), float(one["converge_per_clones"])
    return _ladder(_axes(ax, "$1/N$", "estimate"), 1 / one["clones"], values, one["converge_stderr"], fit)


def against_time(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """The mean running estimate against 1/t, with the line that it approaches."""
    one = of_point(data, k)
    samples = one.sizes["time"]
    chosen = sorted({max(samples // part, 1) - 1 for part in range(1, 11)})
    mean, stderr = mean_and_error(history(one, "scgf").isel(time=chosen))
    if "converge_scgf" in one:
        mean, offset = mean - one["converge_per_clones"] / one.attrs["clones"], one["converge_per_time"]
    else:
        offset = (mean[-1] - one["scgf"]) * one["time"][-1]
    return _ladder(_axes(ax, "$1/t$", "estimate"), 1 / mean["time"], mean, stderr, (float(one["scgf"]), float(offset)))


def trajectory(data: xr.Dataset, k: float | None = None, ax: Axes | None = None, *, line: int = 0) -> Axes:
    """One ancestral line: a space-time picture of a lattice, and otherwise each component against time."""
    states = ancestral_line(data, k, line)
    if tomllib.loads(data.attrs["config"]).get("model", {}).get("kind") in _LATTICES:
        ax = _axes(ax, "$t$", "site")
        ax.pcolormesh(states["time"], states["component"], states.T, cmap="Greys", vmin=0, rasterized=True)
        return ax
    ax = _axes(ax, "$t$", "state")
    curves = ax.plot(states["time"], states)
    if "component" in states.coords:
        ax.legend(curves, [_text(name) for name in states["component"].values])
    return ax


def frames(data: xr.Dataset, k: float | None = None, ax: Axes | None = None, *, line: int = 0) -> Slider:
    """One ancestral line on two axes, a frame at a time; with three, the slices in z stand side by side.

    Returns the slider, whose `set_val(i)` shows sample i. The left and right arrow keys move it too.
    """
    states = _states.frames(data, k, line=line)
    pictures, ax = states.values, _axes(ax, "$x$", "$y$")
    if "z" in states.dims:
        parted = np.pad(pictures, [(0, 0), (0, 0), (0, 0), (0, 1)], constant_values=np.nan)
        pictures = np.concatenate(list(parted.swapaxes(0, 1)), axis=-1)[..., :-1]
        slices = np.arange(states.sizes["z"])
        ax.set_xticks(slices * parted.shape[-1] + (states.sizes["x"] - 1) / 2, [str(z) for z in slices])
        ax.set_xlabel("$x$, in the slice at each $z$")
    top, last = float(states.fillna(0).max()) or 1.0, len(pictures) - 1
    image = ax.imshow(pictures[0], origin="lower", cmap="Blues", vmin=0, vmax=top)
    slider = Slider(ax.inset_axes((0.05, 1.03, 0.8, 0.05)), "$t$", 0, max(last, 1), valinit=0, valstep=1)

    def show(value: float) -> None:
        sample = min(int(value), last)
        image.set_data(pictures[sample])
        slider.valtext.set_text(f"{float(states['time'][sample]):g}")
        ax.figure.canvas.draw_idle()

    def step(event: Event) -> None:
        if isinstance(event, KeyEvent) and event.key in ("left", "right"):
            slider.set_val(min(max(slider.val + (1 if event.key == "right" else -1), 0), last))

    slider.on_changed(show)
    # The canvas holds this function, and so keeps the slider alive.
    ax.figure.canvas.mpl_connect("key_press_event", step)
    show(0)
    return slider


def guide(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """The learned pair terms against distance, or for a model without them all coefficients."""
    one = of_point(data, k)
    if "guide_coefficients" not in one:
        raise ValueError('these data hold no fitted guide; use guide = "auto"')
    coefficients = one["guide_coefficients"]
    names = [str(name) for name in coefficients["feature"].values]
    curves: dict[str, list[tuple[float, float]]] = {}
    for name, value in zip(names, coefficients.values, strict=True):
        if pair := re.fullmatch(r"pair \(?([-\d, ]+?)\)?(?: of (.*))?", name):
            distance = float(np.linalg.norm([int(step) for step in pair[1].split(",")]))
            curves.setdefault(pair[2] or "", []).append((distance, float(value)))
    ax = _axes(ax, "distance" if curves else "term", r"coefficient in $\log u$")
    for values, curve in curves.items():
        ax.plot(*zip(*sorted(curve), strict=True), "o-", markersize=4, label=values)
    if len(curves) > 1:
        ax.legend()
    if not curves:
        ax.bar(names, coefficients)
    return ax

"""The plots of `fkclone report`, in matplotlib. Each draws on `ax`, or on new axes, and returns them."""

import tomllib

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import Event, KeyEvent
from matplotlib.widgets import Slider

from . import _states
from ._estimate import history, mean_and_error
from ._states import ancestral_line, at_tilt

__all__ = ["against_clones", "against_time", "frames", "guide", "histories", "rate", "scgf", "trajectory"]

_LATTICES = {"exclusion", "east", "fa", "contact", "ising", "lattice", "zero-range", "inclusion", "kmp"}


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        # Imported late, since it chooses a backend.
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _curve(ax: Axes, data: xr.Dataset, x: str, y: str, errors: xr.DataArray | None, label: str | None) -> Axes:
    """A line for exact values; otherwise points, with a cross on those that have a warning."""
    if data.attrs["command"] == "exact":
        ax.plot(data[x].sortby(data["k"]), data[y].sortby(data["k"]), label=label)
        return ax
    ax.errorbar(data[x], data[y], errors, fmt="o", markersize=4, label=label)
    if "warnings" in data and (doubtful := data["warnings"].values != "").any():
        ax.plot(data[x][doubtful], data[y][doubtful], "x", color="tab:red", markersize=9)
    return ax


def scgf(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Λ(k), with bars of two standard errors."""
    return _curve(_axes(ax, "$k$", r"$\Lambda(k)$"), data, "k", "scgf", 2 * data["stderr"], label)


def rate(data: xr.Dataset, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The rate function, at the slopes."""
    return _curve(_axes(ax, "$a$", "$I(a)$"), data, "slope", "rate", None, label)


def histories(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """Each replica's running estimate, with the estimate and the end of the burn-in."""
    one, ax = at_tilt(data, k), _axes(ax, "$t$", r"$(1/t)\,\log Z_t$")
    ax.plot(one["time"], history(one, "scgf").T, color="tab:blue", alpha=0.4, linewidth=0.8)
    ax.axhline(float(one["scgf"]), color="tab:orange")
    ax.axvline(data.attrs["burn_in"], color="grey", linestyle="--")
    return ax


def _ladder(ax: Axes, x: xr.DataArray, y: xr.DataArray, stderr: xr.DataArray, fit: tuple[float, float]) -> Axes:
    ax.errorbar(x, y, 2 * stderr, fmt="o", markersize=4)
    ends = np.array([0.0, float(x.max())])
    ax.plot(ends, fit[0] + fit[1] * ends, color="grey")
    return ax


def against_clones(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """Each size of a `converge` file at the last time, less b/t, against 1/N, with the fit."""
    if "converge_scgf" not in data:
        raise ValueError("these data hold one size of population; use `converge`")
    one = at_tilt(data, k).isel(reading=-1)
    values = one["converge_scgf"] - one["converge_per_time"] / one["reading"]
    fit = float(one["scgf"]), float(one["converge_per_clones"])
    return _ladder(_axes(ax, "$1/N$", "estimate"), 1 / one["clones"], values, one["converge_stderr"], fit)


def against_time(data: xr.Dataset, k: float | None = None, ax: Axes | None = None) -> Axes:
    """The mean running estimate against 1/t, with the line that it approaches."""
    one = at_tilt(data, k)
    samples = one.sizes["time"]
    chosen = sorted({max(samples // part, 1) - 1 for part in range(1, 11)})
    mean, stderr = mean_and_error(history(one, "scgf").isel(time=chosen))
    if "converge_scgf" in one:
        mean, offset = mean - one["converge_per_clones"] / data.attrs["clones"], one["converge_per_time"]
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
        # A name is text, never mathematics.
        ax.legend(curves, [str(name).replace("$", r"\$") for name in states["component"].values])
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
    if "guide_coefficients" not in data:
        raise ValueError('these data hold no fitted guide; use guide = "auto"')
    coefficients = at_tilt(data, k)["guide_coefficients"]
    names = [str(name) for name in coefficients["feature"].values]
    pairs = [name for name in names if name.startswith("pair ")]
    ax = _axes(ax, "distance" if pairs else "term", r"coefficient in $\log u$")
    if pairs:
        ax.plot([int(name.split()[1]) for name in pairs], coefficients.sel(feature=pairs), "o-", markersize=4)
    else:
        ax.bar(names, coefficients)
    return ax

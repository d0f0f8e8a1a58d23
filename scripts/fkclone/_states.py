"""The states along a stored ancestral line."""

import tomllib

import numpy as np
import xarray as xr


def at_tilt(data: xr.Dataset, k: float | None) -> xr.Dataset:
    """The nearest k, or the one farthest from 0. Of a scan, at the last of the points that `sel` has left."""
    along = next((own for own in ("k", "scaled_k", "a") if own in data["scgf"].dims), None)
    if along:
        ks = data[along].values
        data = data.isel({along: int(np.abs(ks).argmax() if k is None else np.abs(ks - k).argmin())})
    return data.isel(dict.fromkeys(data["scgf"].dims, -1))


def of_point(data: xr.Dataset, k: float | None) -> xr.Dataset:
    """As `at_tilt`, with the histories, trajectories and guide that a scan keeps in its points."""
    one = at_tilt(data, k)
    if "point" not in one.coords or "load_point" not in data.encoding:
        return one
    point: xr.Dataset = data.encoding["load_point"](point=int(one["point"]))
    ks = next((one[own] for own in ("true_k", "k") if own in one.variables), point["k"][0])
    return at_tilt(point, float(ks))


def ancestral_line(data: xr.Dataset, k: float | None, line: int) -> xr.DataArray:
    data = of_point(data, k)
    if line >= data.sizes.get("line", 0):
        raise ValueError(f"these data hold no line {line}; raise output.trajectories")
    return data["trajectories_state"].isel(line=line)


def frames(data: xr.Dataset, k: float | None = None, *, line: int = 0) -> xr.DataArray:
    """One ancestral line of a lattice, with the dimensions (time, y, x) or (time, z, y, x)."""
    states = ancestral_line(data, k, line)
    # Files of format 1 have the shape only in their config.
    shape = states.attrs.get("shape") or tomllib.loads(data.attrs["config"]).get("model", {}).get("sites")
    if not isinstance(shape, list) or len(shape) < 2:
        raise ValueError("frames need a lattice with two or three axes; use plot.trajectory")
    axes = dict(reversed(list(zip("xyz", shape, strict=False))))
    coordinates = {"time": states["time"].values} | {axis: np.arange(length) for axis, length in axes.items()}
    values = states.values.reshape(-1, *axes.values())
    return xr.DataArray(values, coordinates, list(coordinates), "frames").assign_coords(k=states["k"])

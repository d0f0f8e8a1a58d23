"""Gives measures, scanned keys and several tilts dimensions of their own."""

from typing import Any

import numpy as np
import xarray as xr

Result = dict[str, Any]
_AXES = {"correlation": ("d", ["dx", "dy", "dz"]), "structure_factor": ("q", ["qx", "qy", "qz"])}


def _coordinates(name: str, measure: Result) -> dict[str, Any]:
    """The slowest axis first."""
    if "edges" in measure:
        edges = np.array(measure["edges"])
        return {f"{name}_bin": (edges[:-1] + edges[1:]) / 2}
    if "names" in measure:
        return {"variable" if name == "profile" else "channel": measure["names"]}
    if not isinstance(measure["mean"], list):
        return {}
    if "shape" not in measure:
        return {"index": np.arange(len(measure["mean"]))}
    shape, (only, several) = measure["shape"], _AXES.get(name, ("site", ["x", "y", "z"]))
    places = [2 * np.pi * (np.arange(size) / size) if only == "q" else np.arange(size) for size in shape]
    return dict(reversed(list(zip([only] if len(shape) == 1 else several, places, strict=False))))


def _array(name: str, measure: Result, field: str) -> xr.DataArray:
    coordinates = _coordinates(name, measure)
    shape = [len(places) for places in coordinates.values()]
    values = np.array(measure[field], float).reshape(shape) if field in measure else np.full(shape, np.nan)
    return xr.DataArray(values, coordinates, list(coordinates))


def with_measures(data: xr.Dataset, results: list[Result]) -> xr.Dataset:
    """Where a scan changes the sites, rules or bins, a point has NaN at those that it lacks."""
    for name in dict.fromkeys(name for one in results for name in one.get("measures", {})):
        rows = [row for row, one in enumerate(results) if name in one.get("measures", {})]
        for field in ["mean", "stderr"]:
            arrays = [_array(name, results[row]["measures"][name], field) for row in rows]
            joined = xr.concat(arrays, "k", join="outer").assign_coords(k=rows).reindex(k=range(len(results)))
            data[f"measure_{name}_{field}"] = joined.drop_vars("k")
    return data


def on_grid(data: xr.Dataset, results: list[Result]) -> xr.Dataset:
    """The file has a row for each combination. Here each scanned key, and each tilt that varies, is a dimension."""
    keys = {key: [one["scan"][key] for one in results] for key in results[0].get("scan", {})}
    columns = {key: [v if isinstance(v, int | float) else str(v) for v in values] for key, values in keys.items()}
    tilts = {f"k_{name}": [one["tilts"][name] for one in results] for name in results[0].get("tilts", {})}
    varying = {name: values for name, values in tilts.items() if len(set(values)) > 1}
    if not columns and len(varying) <= 1:
        return data.assign_coords({name: ("k", values) for name, values in tilts.items()})
    # Along a scan, each point has true tilts of its own.
    along = next(name for name in ("a", "scaled_k", "k") if name in results[0])
    if along != "k" and not varying:
        data = data.drop_vars(along).assign(true_k=("k", data["k"].values))
    columns |= varying or {along: [one[along] for one in results]}
    # A key that goes in step with an earlier one labels that one's dimension.
    dimensions: list[str] = []
    companions = {}
    for name, values in columns.items():
        in_step = (
            own for own in dimensions if len(set(zip(columns[own], values, strict=True))) == len(set(columns[own]))
        )
        if name in keys and len(set(values)) > 1 and (leader := next(in_step, None)):
            companions[name] = leader
        else:
            dimensions.append(name)
    rows = data.drop_vars(["k", *(name for name in data if str(name).startswith("scan_"))]).rename_dims(k="row")
    rows = rows.assign_coords({name: ("row", columns[name]) for name in dimensions})
    grid = rows.set_index(row=dimensions).unstack("row") if len(dimensions) > 1 else rows.swap_dims(row=dimensions[0])
    for name, leader in companions.items():
        value_at = dict(zip(columns[leader], columns[name], strict=True))
        grid.coords[name] = (leader, [value_at[own] for own in grid[leader].values])
    return grid.transpose(*dimensions, ...)

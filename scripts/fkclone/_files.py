"""From an HDF5 file to xarray data."""

import io
import json
import os
import tomllib
from functools import partial
from pathlib import Path
from typing import BinaryIO

import h5py
import xarray as xr

from ._labels import on_grid, with_measures

_FORMAT_VERSION = 2
_ONLY_A_SCALE = "a dimension of the datasets beside it"
# Datasets that are the axes of others, and so take the name of their dimension.
_AXES = {"converge/clones": "clones", "converge/reading": "reading"}


def load(path: str | os.PathLike[str], *, point: int | None = None) -> xr.Dataset:
    """All of a file but its checkpoint, in memory. A running job may be writing the file.

    `/estimate/scgf` becomes `scgf`, and every other path has `_` for `/`, as in `history_scgf`. `warnings` holds the
    codes at each k. The attributes are those of the file, and for a run also `burn_in` and `clones`.

    Each key of a scan is a dimension, and so is each tilt of a grid. The histories and trajectories of such a file
    belong to its points, and `point` loads one of them, counted from 0, as a run of its own.
    """
    # Through a Python file, HDF5 takes no lock, and does not mind that h5py has the same file open.
    with open(path, "rb") as stream:
        if not h5py.is_hdf5(path):
            raise ValueError(f"{path} is not an HDF5 file")
        data = _read(stream, path, point)
    data.attrs["path"] = os.path.abspath(path)
    if "point" in data.coords:
        data.encoding["load_point"] = partial(load, data.attrs["path"])
    return data


def load_whole(path: str | os.PathLike[str]) -> xr.Dataset:
    """For a file that is about to be removed: its points are kept in memory."""
    data = load(path)
    del data.attrs["path"]
    if "point" in data.coords:
        data.encoding["load_point"] = partial(_read, io.BytesIO(Path(path).read_bytes()), path)
    return data


def _read(stream: BinaryIO, path: str | os.PathLike[str], point: int | None) -> xr.Dataset:
    with h5py.File(stream, "r") as file:
        if file.attrs.get("format") != "fkclone":
            raise ValueError(f"{path} was not written by fkclone")
        if (version := file.attrs["format_version"]) > _FORMAT_VERSION:
            raise ValueError(f"{path} has the newer format {version}; upgrade fkclone")
        if point is not None and f"points/{point}" not in file:
            raise ValueError(f"{path} has no point {point}")
        group = file if point is None else file[f"points/{point}"]
        data, has_points = xr.Dataset(attrs=dict(file.attrs) | dict(group.attrs)), "points" in group
        group.visititems(lambda name, item: _add(data, name, item))
        if has_points and data.attrs["command"] in ("run", "converge"):
            counts = [len(file[f"points/{own}/estimate/scgf"]) for own in range(len(file["points"]))]
            data.coords["point"] = ("k", [own for own, count in enumerate(counts) for _ in range(count)])
    if "results" in data.attrs:
        results = json.loads(data.attrs["results"])
        data["warnings"] = ("k", [" ".join(warning["code"] for warning in one["warnings"]) for one in results])
        data = with_measures(data, results)
        if point is None:
            data = on_grid(data, results)
    if data.attrs["command"] in ("run", "converge") and not has_points:
        settings = tomllib.loads(data.attrs["config"])["run"]
        data.attrs.update(burn_in=settings["burn_in"], clones=settings["clones"])
    return data


def _add(data: xr.Dataset, path: str, item: h5py.HLObject) -> None:
    if not isinstance(item, h5py.Dataset) or path.startswith(("checkpoint/", "points/")):
        return
    if item.attrs["description"] == _ONLY_A_SCALE:
        return
    # Each measure has dimensions of its own, which the results describe.
    if path.startswith("measure/") and not path.endswith(("/below", "/above")):
        return
    dimensions = [str(label) for label in item.attrs["DIMENSION_LABELS"]]
    name = _AXES.get(path, path.removeprefix("estimate/").replace("/", "_"))
    data[name] = (dimensions, item[()], {"description": item.attrs["description"]})
    if "shape" in item.attrs:
        data[name].attrs["shape"] = [int(length) for length in item.attrs["shape"]]
    if "names" in item.attrs:
        names = item.attrs["names"]
        data.coords[dimensions[-1]] = names.split("\n") if isinstance(names, str) else [str(one) for one in names]

"""Estimates from the stored histories."""

import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from ._command import run
from ._errors import FkcloneError, FkcloneWarning

# A run of up to so many jumps takes seconds, and is repeated unasked.
_CHEAP_JUMPS = 1e9
_ESTIMATES = ["scgf", "stderr", "bias", "slope", "slope_stderr", "rate"]


def history(data: xr.Dataset, name: str) -> xr.DataArray:
    """The history that the estimate comes from: under a guide, the one without the guide's weights."""
    if f"history_{name}" not in data:
        raise ValueError("these data hold no histories; those are in a run, or in one `point` of a scan")
    return data[f"history_guided_{name}" if f"history_guided_{name}" in data else f"history_{name}"]


def mean_and_error(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Over the replicas that have a value. The error is NaN with fewer than two."""
    count = values.count("replica")
    mean = values.sum("replica") / count.where(count > 0)
    variance = ((values - mean) ** 2).sum("replica") / (count - 1).where(count > 1)
    return mean, (variance / count) ** 0.5


def _repeated(data: xr.Dataset, burn_in: float) -> xr.Dataset | None:
    """The same run with another burn-in, if its config gives the same histories again."""
    config = tomllib.loads(data.attrs["config"])
    if data.attrs["command"] != "run" or not data.attrs["complete"] or "model" not in config:
        return None
    config["run"] |= {"burn_in": burn_in, "target_error": None, "targets": None}
    config["output"] |= {"file": None, "extendable": False}
    if burn_in == 0:
        config["run"]["start"] = None
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", FkcloneWarning)
            again = run(config, Path(folder, "again.h5"), progress=False)
    except FkcloneError:
        return None
    return again if history(again, "scgf").equals(history(data, "scgf")) else None


def reestimate(data: xr.Dataset, burn_in: float, *, repeat: bool | None = None) -> xr.Dataset:
    """The data with the estimates for another burn-in, which moves to the nearest sample or to 0.

    The errors come from the scatter of the replicas that reached the end. The warnings are dropped, since they were
    about the old burn-in. Of a `converge` file, the largest size is estimated. The curvature and the measures are
    dropped.

    The command takes the slope from lagged averages, which a file holds for its own burn-in alone. To give the same
    slope the run is repeated: always with `repeat=True`, and by default if it made at most 1e9 jumps. Otherwise, or if
    the run cannot be repeated, the slope is that of the whole lineages. The attribute `repeated` says which.
    """
    if sum(str(name).startswith("k_") for name in data.coords) > 1:
        raise ValueError("the histories do not tell several observables apart; run again with that burn-in")
    log_z, observable = history(data, "scgf") * data["time"], history(data, "observable")
    times = np.concatenate([[0.0], data["time"].values])
    if not 0 <= burn_in < times[-1]:
        raise ValueError(f"burn_in is {burn_in}; it must be at least 0 and less than the time, {times[-1]}")
    start = int(np.abs(times[:-1] - burn_in).argmin())
    duration = times[-1] - times[start]

    def growth(curves: xr.DataArray) -> xr.DataArray:
        before = curves.isel(time=start - 1, drop=True) if start else 0.0
        rates: xr.DataArray = (curves.isel(time=-1, drop=True) - before) / duration
        return rates

    scgf, stderr = mean_and_error(growth(log_z))
    slope, slope_stderr = mean_and_error(growth(observable))
    bias = -0.5 * duration * stderr**2 * growth(log_z).count("replica")
    lagged = [
        name for name in data if str(name).startswith(("warnings", "slope_bias", "curvature", "rate_", "measure_"))
    ]
    found = data.drop_vars(lagged).assign(
        scgf=scgf, stderr=stderr, bias=bias, slope=slope, slope_stderr=slope_stderr, rate=data["k"] * slope - scgf
    )
    is_wanted = data.attrs.get("jumps", np.inf) <= _CHEAP_JUMPS if repeat is None else repeat
    again = _repeated(data, float(times[start])) if is_wanted else None
    if again is not None:
        found = found.assign({name: again[name] for name in _ESTIMATES})
    found.attrs = {name: value for name, value in data.attrs.items() if name != "results"}
    found.attrs |= {"burn_in": float(times[start]), "repeated": int(again is not None)}
    return found


def moments(data: xr.Dataset) -> xr.Dataset:
    """(1/t) log E exp(k·A_t) at each time, as `scgf` and `stderr`. Replicas are pooled on the scale of Z_t."""
    history(data, "scgf")
    log_z = data["history_scgf"] * data["time"]
    top = log_z.fillna(-np.inf).max("replica")
    mean, error = mean_and_error(np.e ** (log_z - top))
    return xr.Dataset({"scgf": (top + np.log(mean)) / data["time"], "stderr": error / mean / data["time"]})

"""A function for each command. All take `threads`, `max_wall` in seconds, and `progress`.

Ctrl-C, like `max_wall`, ends the work within about two seconds and returns what there is.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ._call import Limits, call
from ._config import Config
from ._errors import warn
from ._files import load, load_whole
from ._models import Model

File = str | os.PathLike[str]


def run(
    config: Config, output: File | None = None, *, force: bool = False, exact: bool = False, **limits: Unpack[Limits]
) -> xr.Dataset:
    """Runs the config and loads the result. The file is kept if it has a name, or if the run is stopped."""
    return _loaded(["run", *_flags(exact=exact), "-"], config, output or _named_file(config), force, limits)


def converge(
    config: Config, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]
) -> xr.Dataset:
    """As `run`, over a ladder of sizes and extrapolated."""
    return _loaded(["converge", "-"], config, output or _named_file(config), force, limits)


def exact(config: Config, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]) -> xr.Dataset:
    """The leading eigenvalue and its eigenvectors, for a model whose states can be listed."""
    return _loaded(["exact", "-"], config, output, force, limits)


def resume(
    path: File,
    model: Model | None = None,
    *,
    time: float | None = None,
    measure: Mapping[str, Callable[..., float]] | None = None,
    **limits: Unpack[Limits],
) -> xr.Dataset:
    """Goes on with a stopped run, or extends one to a total `time`.

    A file holds no code, so a `model` in Python is given again. So are, by name, the functions that the run measures,
    unless this very model began it.
    """
    config = {"model": model, "measure": {"averages": measure}}
    if call(["resume", "--json", *_flags(time=time), "--", os.fspath(path)], config, limits).status:
        _warn_of_stop(path)
    return load(path)


def probability(
    config: Config, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]
) -> dict[str, Any]:
    """The JSON object of `fkclone probability`."""
    return _printed(["probability", *_flags(output=output, force=force), "-"], config, limits)


def path(
    config: Config, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]
) -> dict[str, Any]:
    """What `fkclone path --json` prints: the least action of a diffusion, and its path."""
    return _printed(["path", *_flags(output=output, force=force), "-"], config, limits)


def metropolis(
    config: Config, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]
) -> dict[str, Any]:
    """What `fkclone metropolis --json` prints."""
    return _printed(["metropolis", *_flags(output=output, force=force), "-"], config, limits)


def empirical(
    data: File | ArrayLike,
    output: File | None = None,
    *,
    k: ArrayLike | None = None,
    block: int | None = None,
    column: str | int | None = None,
    dataset: str | None = None,
    decimal: str | None = None,
    force: bool = False,
    **limits: Unpack[Limits],
) -> xr.Dataset:
    """Λ(k) from a measured series: a file, an array or a pandas object."""
    ks = None if k is None else ",".join(map(repr, np.ravel(k).tolist()))
    flags = _flags(k=ks, block=block, column=column, dataset=dataset, decimal=decimal)
    with tempfile.TemporaryDirectory() as folder:
        source = os.fspath(data) if isinstance(data, str | os.PathLike) else os.path.join(folder, "series")
        if getattr(data, "ndim", 1) == 2 and (save := getattr(data, "to_csv", None)):
            save(source, index=False)
        elif not isinstance(data, str | os.PathLike):
            with open(source, "wb") as file:
                np.save(file, np.asarray(data, dtype=float))
        return _loaded(["empirical", *flags, "--", source], None, output, force, limits)


def merge(
    files: Iterable[File], output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]
) -> xr.Dataset:
    """Joins shards, or independent runs of one model."""
    return _loaded(["merge", "--", *(os.fspath(own) for own in files)], None, output, force, limits)


def show(path: File, *, moments: bool = False, **limits: Unpack[Limits]) -> dict[str, Any]:
    """What `fkclone show --json` prints."""
    return _printed(["show", *_flags(moments=moments), "--", os.fspath(path)], None, limits)


def report(path: File, output: File | None = None, *, force: bool = False, **limits: Unpack[Limits]) -> Path:
    """Writes a page of plots, by default beside the file, and returns its path."""
    page = Path(output or Path(path).with_suffix(".html"))
    call(["report", *_flags(output=page, force=force), "--", os.fspath(path)], None, limits)
    return page


def check(config: Config, **limits: Unpack[Limits]) -> dict[str, Any]:
    """The resolved config as TOML, with the memory and time that it needs."""
    return _printed(["check", "-"], config, limits)


def new(kind: str, **limits: Unpack[Limits]) -> str:
    """A commented config in TOML, which `tomllib.loads` turns into a dictionary."""
    return call(["new", "--", kind], None, limits).text


def schema(**limits: Unpack[Limits]) -> dict[str, Any]:
    """The JSON Schema of a config."""
    return _printed(["schema"], None, limits)


def _flags(**values: object) -> list[str]:
    given = {name: value for name, value in values.items() if value is not None and value is not False}
    texts = {name: os.fspath(own) if isinstance(own, os.PathLike) else own for name, own in given.items()}
    return [f"--{name}" if own is True else f"--{name}={own}" for name, own in texts.items()]


def _named_file(config: Config) -> File | None:
    named: File | None = (config.get("output") or {}).get("file") if isinstance(config, Mapping) else None
    return named


def _printed(words: list[str], config: Config | None, limits: Limits) -> dict[str, Any]:
    printed: dict[str, Any] = json.loads(call([words[0], "--json", *words[1:]], config, limits).text)
    return printed


def _warn_of_stop(path: File) -> None:
    warn(f"the run was stopped early; go on with fkclone.resume({os.fspath(path)!r})", "stopped")


def _loaded(words: list[str], config: Config | None, output: File | None, force: bool, limits: Limits) -> xr.Dataset:
    folder, is_stopped = tempfile.mkdtemp(prefix="fkclone-"), False
    path = output or os.path.join(folder, "result.h5")
    try:
        said = call([words[0], "--json", *_flags(output=path, force=force), *words[1:]], config, limits)
        if is_stopped := said.status != 0 and words[0] != "exact":
            _warn_of_stop(path)
        elif said.status:
            warn("the run was stopped early", "stopped")
        return load(path) if output or is_stopped else load_whole(path)
    finally:
        if output or not is_stopped:
            shutil.rmtree(folder)

"""Calls the fkclone command with a config given as a dictionary."""

import json
import os
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from ._files import load

Config = Mapping[str, Any]
File = str | os.PathLike[str]
_STOPPED = 3


class FkcloneError(RuntimeError):
    """The command refused its input or failed; the message is its own."""


class FkcloneWarning(UserWarning):
    """A reason to doubt a result."""


def run(config: Config, output: File | None = None, *, force: bool = False, threads: int | None = None) -> xr.Dataset:
    """Runs the config and loads the result. The file is kept if `output` or the config names one."""
    return _loaded("run", config, output or _named_file(config), force, threads)


def converge(
    config: Config, output: File | None = None, *, force: bool = False, threads: int | None = None
) -> xr.Dataset:
    """As `run`, over a ladder of sizes and extrapolated."""
    return _loaded("converge", config, output or _named_file(config), force, threads)


def exact(config: Config, output: File | None = None, *, force: bool = False, threads: int | None = None) -> xr.Dataset:
    """The leading eigenvalue and its eigenvectors, for a model whose states can be listed."""
    return _loaded("exact", config, output, force, threads)


def probability(config: Config, *, threads: int | None = None) -> dict[str, Any]:
    """The JSON object of `fkclone probability`."""
    return _call(["probability"], config, threads, stacklevel=3)


def path(config: Config, *, threads: int | None = None) -> dict[str, Any]:
    """What `fkclone path --json` prints: the least action of a diffusion, and its path."""
    return _call(["path"], config, threads, stacklevel=3)


def metropolis(config: Config, *, threads: int | None = None) -> dict[str, Any]:
    """What `fkclone metropolis --json` prints."""
    return _call(["metropolis"], config, threads, stacklevel=3)


def _sections(config: Config) -> Config:
    if not isinstance(config, Mapping):
        raise TypeError("a config is a dictionary; read a TOML file with tomllib.load")
    return config


def _named_file(config: Config) -> File | None:
    named: File | None = (_sections(config).get("output") or {}).get("file")
    return named


def _loaded(command: str, config: Config, output: File | None, force: bool, threads: int | None) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as folder:
        path = os.fspath(output) if output else str(Path(folder, "result.h5"))
        _call([command, f"--output={path}", *(["--force"] if force else [])], config, threads, stacklevel=4)
        return load(path)


def _binary() -> str:
    """The one that was installed with this package comes first, even if its environment is not active."""
    found = shutil.which("fkclone", path=sysconfig.get_path("scripts")) or shutil.which("fkclone")
    if not (binary := os.environ.get("FKCLONE_BINARY", found)):
        raise FkcloneError("the fkclone command was not found; put it on the PATH, or set FKCLONE_BINARY")
    return binary


def _plain(value: object) -> object:
    """Without NumPy's types, paths and keys whose value is None, which TOML lacks."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _call(arguments: list[str], config: Config, threads: int | None, stacklevel: int) -> dict[str, Any]:
    text = tomli_w.dumps({name: _plain(section) for name, section in _sections(config).items() if section is not None})
    limit = [] if threads is None else [f"--threads={threads}"]
    command = [_binary(), *arguments, "-", "--json", "--quiet", *limit]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=False)
    if done.returncode not in (0, _STOPPED):
        raise FkcloneError(done.stderr.strip().removeprefix("error: ") or f"fkclone ended with {done.returncode}")
    stopped = ["the run was stopped early"] if done.returncode == _STOPPED else []
    for line in done.stderr.splitlines() + stopped:
        warnings.warn(line, FkcloneWarning, stacklevel=stacklevel)
    printed: dict[str, Any] = json.loads(done.stdout)
    return printed

"""From a dictionary with Python's own objects to the text of a config, with what stands beside it."""

import csv
import hashlib
import io
import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from ._callbacks import Callback
from ._errors import FkcloneError
from ._models import Model, of_state

Config = Mapping[str, Any]


def _is(value: object, module: str, *classes: str) -> bool:
    """A package that has not been imported has made no object."""
    return module in sys.modules and isinstance(value, tuple(getattr(sys.modules[module], own) for own in classes))


def _csv(rows: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _market(matrix: Any) -> bytes:
    entries = (matrix.reshape(1, -1) if matrix.ndim == 1 else matrix).tocoo(copy=True)
    entries.sum_duplicates()
    lines = zip(
        (entries.row + 1).tolist(), (entries.col + 1).tolist(), entries.data.astype(float).tolist(), strict=True
    )
    head = "%%MatrixMarket matrix coordinate real general\n{} {} {}\n".format(*entries.shape, entries.nnz)
    return (head + "".join(f"{row} {column} {value!r}\n" for row, column, value in lines)).encode()


def _graphml(graph: Any) -> bytes:
    """With the attributes of the bonds that are numbers."""
    bare = type(graph)()
    bare.add_nodes_from(map(str, graph))
    for first, second, own in graph.edges(data=True):
        numbers = {str(name): float(value) for name, value in own.items() if isinstance(value, int | float | np.number)}
        bare.add_edges_from([(str(first), str(second), numbers)])
    return "\n".join(sys.modules["networkx"].generate_graphml(bare, prettyprint=False)).encode()


def _rates_of(graph: Any) -> bytes:
    """A graph where a matrix is wanted."""
    networkx = sys.modules["networkx"]
    is_rated = any("rate" in own for *_, own in graph.edges(data=True))
    rows = networkx.to_numpy_array(graph, weight="rate" if is_rated else "weight").tolist()
    return _csv([["", *graph], *([node, *row] for node, row in zip(graph, rows, strict=True))])


def as_file(value: Any, key: str) -> tuple[str, bytes] | None:
    """The extension and the contents of a file that holds `value`, with its labels."""
    if _is(value, "scipy.sparse", "sparray", "spmatrix"):
        return "mtx", _market(value)
    if _is(value, "networkx", "Graph"):
        return ("graphml", _graphml(value)) if key.endswith("graph") else ("csv", _rates_of(value))
    if _is(value, "pandas", "Series", "DataFrame"):
        table = value.astype(float) if value.ndim == 1 else value
        is_counted = table.index.equals(sys.modules["pandas"].RangeIndex(len(table)))
        if table.ndim == 1:
            return "csv", table.to_csv(header=["value"], index=not is_counted, index_label="label").encode()
        return "csv", table.to_csv(index_label="").encode()
    return None


class Prepared:
    """`folder` is where the files are written, if another process is to read them."""

    def __init__(self, config: Config | None, folder: str | None = None) -> None:
        if not isinstance(config, Mapping | None):
            raise TypeError("a config is a dictionary; read a TOML file with tomllib.load")
        sections = {name: section for name, section in (config or {}).items() if section is not None}
        self.model: Model | None = sections.pop("model") if isinstance(sections.get("model"), Model) else None
        self.files: dict[str, bytes] = {}
        self.functions: dict[str, Callback] = dict(self.model.measured) if self.model else {}
        self._folder = folder
        run = sections.get("run", {})
        if self.model and self.model.offers_guide and run.get("guide") is None and run.get("selection") != "none":
            sections["run"] = {**run, "guide": "auto"}
        self.text = tomli_w.dumps({name: self._plain(section, name) for name, section in sections.items()})
        if self.model:
            self.model.measured = self.functions

    def callbacks(self) -> list[Callback]:
        return [*(self.model.callbacks.values() if self.model else []), *self.functions.values()]

    def _plain(self, value: object, key: str) -> object:
        """Without what TOML lacks: NumPy's types, paths, functions, other objects, and keys whose value is None."""
        if isinstance(value, Mapping):
            return {name: self._plain(item, f"{key}.{name}") for name, item in value.items() if item is not None}
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, list | tuple | range):
            return [self._plain(item, key) for item in value]
        # A run's tilts and a scan's values are lists, whatever holds them.
        if _is(value, "pandas", "Index") or _is(value, "pandas", "Series") and not key.startswith(("model", "obs")):
            return np.asarray(value).tolist()
        if found := as_file(value, key):
            # Named by its contents, so that runs of one model can be merged.
            name = f"{key.rsplit('.')[-1]}-{hashlib.sha256(found[1]).hexdigest()[:8]}.{found[0]}"
            self.files[name] = found[1]
            return os.path.join(self._folder or "", name)
        if callable(value) and key.startswith("measure."):
            name = key.split(".")[2]
            self.functions[name] = of_state(name, value)
            return f"function:{name}"
        if callable(value) or isinstance(value, Model):
            raise FkcloneError(f"{key}: takes no Python function; give an expression, or a JumpModel or StepModel")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

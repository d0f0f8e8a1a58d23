"""Does one command: in this process, or by the binary that `FKCLONE_BINARY` names."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypedDict

from ._callbacks import catching_compiled
from ._config import Config, Prepared
from ._errors import FkcloneError, warn
from ._progress import Bar, Progress

_STOPPED = 3


class Limits(TypedDict, total=False):
    """What every command takes."""

    threads: int | None
    max_wall: float | None
    progress: Progress


@dataclass
class Said:
    status: int
    text: str
    remarks: list[str]


def _binary() -> str | None:
    if named := os.environ.get("FKCLONE_BINARY"):
        return named
    if find_spec("fkclone._engine"):
        return None
    if found := shutil.which("fkclone"):
        return found
    raise FkcloneError("the fkclone command was not found; put it on the PATH, or set FKCLONE_BINARY")


def _by_binary(binary: str, words: list[str], config: Config | None) -> Said:
    with tempfile.TemporaryDirectory() as folder:
        prepared, pipe = Prepared(config, folder), subprocess.PIPE
        for name, contents in prepared.files.items():
            Path(folder, name).write_bytes(contents)
        with subprocess.Popen([binary, *words], stdin=pipe, stdout=pipe, stderr=pipe, encoding="utf-8") as child:
            try:
                text, remarks = child.communicate(prepared.text)
            except KeyboardInterrupt:
                child.send_signal(signal.SIGINT)
                text, remarks = child.communicate()
                if not text:
                    raise
    if child.returncode not in (0, _STOPPED) or "error: " in remarks and not text:
        raise FkcloneError(remarks.strip().split("error: ", 1)[-1] or f"fkclone ended with {child.returncode}")
    return Said(child.returncode, text, remarks.splitlines())


def _in_process(words: list[str], prepared: Prepared, bar: Bar) -> Said:
    if not find_spec("fkclone._engine"):
        raise FkcloneError("Python's functions need the engine in this process; install the package with pip")
    from . import _engine

    callbacks = prepared.callbacks()
    for reason in dict.fromkeys(own.why_slow for own in callbacks if own.why_slow):
        warn(f"note: the model runs in the interpreter, which is slow: {reason}", "slow-model")
    # Threads would only wait for the interpreter's lock, and another program may not bear them.
    if any(own.is_interpreted for own in callbacks) and not any(word.startswith("--threads") for word in words):
        words = [words[0], "--threads=1", *words[1:]]
    for own in callbacks:
        own.raised = None
    with catching_compiled() if callbacks else contextlib.nullcontext():
        arguments = prepared.text, prepared.files, prepared.model, prepared.functions, bar
        status, text, remarks, raised = _engine.command(["fkclone", *words], *arguments)
    bar.clear()
    has_failed = status not in (0, _STOPPED)
    if raised and (has_failed or not isinstance(raised, KeyboardInterrupt)):
        raise raised
    for own in callbacks:
        # A guide's failure reaches the engine as NaN, and a fit would go on without the guide.
        if own.raised and (own.name in ("log_guide", "features") or has_failed and own.explanation in text):
            own.raised.add_note(text if has_failed else own.explanation)
            raise own.raised
    if has_failed:
        raise FkcloneError(text)
    return Said(status, text, remarks)


def _warn_of(line: str, printed: dict[str, Any]) -> None:
    """With the remedy that the results hold for it."""
    known = [warning for row in [*printed.get("results", []), printed] for warning in row.get("warnings", [])]
    found = next((own for own in known if own["message"] in line), None)
    remedy = found.get("remedy") if found else None
    text = f"{line.partition(': --set')[0]}; in the config, set {remedy}" if remedy else line
    warn(text, line.partition("[")[2].partition("]")[0], remedy)


def call(words: list[str], config: Config | None, limits: Limits) -> Said:
    """`words` are the command and its arguments."""
    if unknown := limits.keys() - Limits.__annotations__.keys():
        raise TypeError(f"{words[0]}() got an unexpected keyword argument {unknown.pop()!r}")
    flags = {"--threads": limits.get("threads"), "--max-wall": limits.get("max_wall")}
    words = [words[0], *(f"{flag}={value}" for flag, value in flags.items() if value is not None), *words[1:]]
    prepared, bar = Prepared(config), Bar(limits.get("progress"))
    binary = None if prepared.model or prepared.functions else _binary()
    said = _by_binary(binary, words, config) if binary else _in_process(words, prepared, bar)
    printed = json.loads(said.text) if "--json" in words and said.text else {}
    for line in said.remarks:
        if line.startswith("warning"):
            _warn_of(line, printed)
        elif line.startswith("note"):
            bar.note(line)
    return said

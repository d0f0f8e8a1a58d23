"""Shows how far a command is, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable

Progress = bool | Callable[[str, float], object] | None
_WIDTH = 30
_BETWEEN_DRAWINGS = 0.1


def _is_watched() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class Bar:
    """`progress` is True, False, a function of the stage and the share done, or None for a bar where one is seen."""

    def __init__(self, progress: Progress) -> None:
        self._progress = _is_watched() if progress is None else progress
        self._shows_notes = progress is not False
        self._due, self._drawn, self._stage = 0.0, 0, ""

    def __call__(self, stage: str, done: int, total: int, remarks: list[str]) -> None:
        for remark in remarks:
            self.note(remark)
        if not (self._progress and stage) or (time.monotonic() < self._due and stage == self._stage):
            return
        self._due, self._stage, share = time.monotonic() + _BETWEEN_DRAWINGS, stage, min(done / max(total, 1), 1.0)
        if callable(self._progress):
            self._progress(stage, share)
        else:
            self._draw(f"{stage} [{'=' * int(_WIDTH * share):{_WIDTH}}] {share:.0%}" if total else stage)

    def _draw(self, line: str) -> None:
        print(f"\r{line:{self._drawn}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def note(self, line: str) -> None:
        if self._shows_notes:
            self.clear()
            print(line, file=sys.stderr)

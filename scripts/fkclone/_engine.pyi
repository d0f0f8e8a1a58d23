from collections.abc import Callable, Mapping

from ._callbacks import Callback
from ._models import Model

def command(
    words: list[str],
    config: str,
    files: Mapping[str, bytes],
    own: Model | None,
    functions: Mapping[str, Callback],
    watch: Callable[[str, int, int, list[str]], None],
) -> tuple[int, str, list[str], BaseException | None]: ...
def main(words: list[str]) -> int: ...

"""The `fkclone` command."""

import signal
import sys

from . import _engine


def main() -> None:
    # Python's own handler would wait for the engine to return.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_engine.main(["fkclone", *sys.argv[1:]]))


if __name__ == "__main__":
    main()

import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "scripts"), prepend=os.pathsep)
    monkeypatch.delenv("FKCLONE_BINARY", raising=False)
    Path("configs").symlink_to(ROOT / "configs")
    yield
    pyplot.close("all")


def command(*arguments):
    """What the command that the package installs prints."""
    return subprocess.run([sys.executable, "-m", "fkclone", *arguments], capture_output=True, text=True).stdout

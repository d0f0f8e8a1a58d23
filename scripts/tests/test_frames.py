"""Histories on two and three axes, and the formats of file that load."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backend_bases import KeyEvent

import fkclone

pytestmark = pytest.mark.filterwarnings("ignore::fkclone.FkcloneWarning")
RELEASED = Path(__file__).parents[2] / "tests/fixtures/format-1/square-ising-finished.h5"


def heat(sites):
    run = {"k": 0.1, "clones": 16, "time": 5, "seed": 1}
    model = {"kind": "kmp", "sites": sites}
    return fkclone.run({"model": model, "observable": {"kind": "current"}, "run": run, "output": {"samples": 10}})


def test_frames_put_each_site_at_its_coordinates():
    data = heat([4, 3, 2])
    frames, states = fkclone.frames(data), data["trajectories_state"]
    assert states.attrs["shape"] == [4, 3, 2]
    assert frames.dims == ("time", "z", "y", "x") and frames.shape == (10, 2, 3, 4)
    assert np.array_equal(frames.sel(x=1, y=2, z=1), states[0, 0, :, 1 + 4 * (2 + 3 * 1)])
    with pytest.raises(ValueError, match="two or three axes"):
        fkclone.frames(heat(5))


@pytest.mark.parametrize("sites", [[4, 3], [4, 3, 2]])
def test_the_slider_and_the_keys_step_through_time(sites):
    data, (figure, ax) = heat(sites), pyplot.subplots()
    last_slice = fkclone.frames(data).values.reshape(10, -1, 3, 4)[:, -1]
    fkclone.plot.frames(data, ax=ax).set_val(8)
    for key, sample in [("left", 7), ("right", 8), ("right", 9), ("right", 9)]:
        figure.canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", figure.canvas, key))
        assert np.array_equal(ax.images[0].get_array()[:, -4:], last_slice[sample])
    pyplot.close(figure)


def test_a_released_file_has_frames_and_a_newer_one_is_refused(tmp_path):
    assert fkclone.frames(fkclone.load(RELEASED)).dims == ("time", "y", "x")
    with h5py.File(shutil.copyfile(RELEASED, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(ValueError, match="newer format 3"):
        fkclone.load(tmp_path / "newer.h5")

"""HDF5 and MATLAB."""

import json
import sys

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.video import open_video


def everything(path, **settings):
    return open_video(path, settings=Settings(**settings)).read(0, 999)


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as opened:
        yield opened


def closed(file):
    path = file.filename
    file.close()
    return path


def test_several_videos_are_series(file, frames):
    file["a"], file["b/c"], file["tracks"] = frames[:25], frames[25:], np.zeros((9, 9, 2))
    with pytest.raises(InputError, match=r"0: /a 25 48 62; 1: /b/c 15 48 62"):
        open_video(path := closed(file))
    np.testing.assert_array_equal(everything(path, series=1), frames[25:])


def test_a_dataset_a_frame(file, frames):
    for index, frame in enumerate(frames):
        file[f"images/frame_{index}"] = frame
    np.testing.assert_array_equal(everything(closed(file)), frames)


def test_the_axes_and_scale_of_ilastik_and_fiji(file, frames):
    file["data"] = frames.transpose(1, 2, 0)
    file["data"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "yxt"]})
    file["data"].attrs["element_size_um"] = [1, 0.2, 0.2]
    video = open_video(closed(file))
    np.testing.assert_array_equal(video.read(0, 99), frames)
    assert video.calibration.pixel_size == 0.2


def test_frames_that_were_never_written(file, frames):
    file.create_dataset("v", (100, 48, 62), "u1", chunks=(1, 48, 62))[:40] = frames
    assert "Only 40 of the 100 chunks" in open_video(closed(file)).notes[0]


def test_a_compression_that_needs_a_plugin(file, frames, monkeypatch):
    file.create_dataset("v", data=frames, **pytest.importorskip("hdf5plugin").Blosc())
    np.testing.assert_array_equal(everything(path := closed(file)), frames)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match=r'pip install "\.\[hdf5\]"'):
        everything(path)


def test_frames_in_other_files_are_refused(file):
    layout = h5py.VirtualLayout((30, 20, 20), "u1")
    layout[:] = h5py.VirtualSource("absent.h5", "v", (30, 20, 20))
    file.create_virtual_dataset("v", layout)
    with pytest.raises(InputError, match="only points to other files"):
        open_video(closed(file))


def cells(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize(
    "arrange",
    [
        lambda frames: frames,
        lambda frames: frames.transpose(1, 2, 0)[:, :, None],
        lambda frames: np.stack([frames.transpose(1, 2, 0)] * 3, 2),
        lambda frames: {"fps": 20, "video": frames.transpose(1, 2, 0).astype(float)},
        lambda frames: cells(list(frames)),
        lambda frames: np.array([(frame,) for frame in frames], [("cdata", object)]),
    ],
    ids=["from Python", "y x 1 t", "y x colour t", "struct", "cell array", "movie"],
)
def test_the_ways_matlab_holds_a_video(arrange, frames, tmp_path):
    savemat(path := tmp_path / "a.mat", {"v": arrange(frames), "title": "a"}, do_compression=True)
    np.testing.assert_allclose(everything(path), frames, atol=1e-4)


def test_no_video(frames, tmp_path):
    savemat(path := tmp_path / "a.mat", {"image": frames[0]})
    with pytest.raises(InputError, match="holds no video"):
        open_video(path)

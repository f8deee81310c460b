"""One video of 40 frames, at 0.2 µm and 0.05 s, in the layouts of several programs."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_mfaiuq import Settings
from napari_mfaiuq.video.video import open_video

INPUTS = Path(__file__).parents[2] / "data" / "inputs"


@pytest.mark.parametrize(
    ("name", "size", "interval", "notes"),
    [
        ("requested-interval", 0.2, 0.05, ["in place of the stated 0.01 s"]),
        ("stopped-early.ome.tif", 0.2, 0.05, ["40 of 500 frames", "in place of the stated"]),
        ("stuck-stamps.ome.tif", 0.2, 0.05, ["stuck"]),
        ("second-image.ome.tif", 0.2, 0.05, []),
        ("half_MMStack_Pos0.ome.tif", 0.2, 0.05, ["40 of 60 frames"]),
        ("two-channels-scanimage.tif", None, 0.05, []),
        ("unknown-interval.zarr", 0.2, 1, ["exactly 1 s"]),
        ("metamorph.stk", 0.2, 0.05, []),
        ("three-parts", None, None, []),
        ("named-by-time", None, 0.05, []),
        ("movie.mkv", None, 0.04, ["playback rate"]),
        ("video.h5", None, None, []),
        ("matlab.mat", None, None, []),
    ],
)
def test_frames_calibration_and_notes(name, size, interval, notes):
    video = open_video(INPUTS / name, settings=Settings(plane="C=0"))
    expected = tifffile.imread(INPUTS / "stuck-stamps.ome.tif")
    np.testing.assert_array_equal(video.read(0, 999), expected)
    assert video.calibration.pixel_size == size
    assert video.calibration.frame_interval == pytest.approx(interval)
    assert all(part in note for part, note in zip(notes, video.notes, strict=True))


def test_a_placeholder_is_doubted_at_any_stride_until_confirmed():
    path = INPUTS / "unknown-interval.zarr"
    assert "exactly 1 s" in open_video(path, settings=Settings(stride=2)).notes[0]
    assert open_video(path, frame_interval=1).notes == ()

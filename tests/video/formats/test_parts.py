import numpy as np
import pytest
import tifffile

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.video import open_video


@pytest.fixture
def split(tmp_path, frames):
    def write(names, writer=tifffile.imwrite):
        for name, part in zip(names, np.array_split(frames, len(names)), strict=True):
            if name:
                writer(tmp_path / name, part)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("names", "is_certain"),
    [
        (["gel3.tif", "gel3_X2.tif"], True),
        (["a.tif", "a@0001.tif", "a@0002.tif"], True),
        (["a.tif", "a-file002.tif", "a-file003.tif"], True),
        (["a Part 1.tif", "a Part 2.tif"], True),
        (["a.ome.tif", "a_1.ome.tif"], False),
        ([f"a_00007_{i}.tif" for i in range(8, 12)], False),
    ],
)
def test_parts_are_joined_in_order(names, is_certain, split, frames):
    video = open_video(split(names))
    np.testing.assert_array_equal(video.read(0, 99), frames)
    assert any("were joined" in note for note in video.notes) != is_certain


def test_movies_that_each_start_their_own_clock(split, writers, frames):
    video = open_video(split(["a-0000.avi", "a-0001.avi"], writers["ffv1.avi"]))
    np.testing.assert_array_equal(video.read(0, 99), frames)
    assert video.calibration.frame_interval == 0.04
    assert not any("stamps" in note for note in video.notes)


def test_one_part_alone_says_so(split):
    folder = split(["a.tif", "a_X2.tif"])
    for file in folder.iterdir():
        assert "one of 2 parts" in open_video(file).notes[0]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_part_is_noted(lost, split):
    names = ["a.tif", "a_X2.tif", "a_X3.tif", "a_X4.tif"]
    names[lost] = ""
    video = open_video(split(names))
    assert video.shape[0] == 30
    assert "1 of the recording's files are missing" in video.notes[0]


@pytest.mark.parametrize("names", [("s1.tif", "s2.tif"), ("gel_X20.tif", "gel_X40.tif")])
def test_separate_samples_are_not_joined(names, frames, tmp_path):
    tifffile.imwrite(tmp_path / names[0], frames)
    tifffile.imwrite(tmp_path / names[1], frames[:30, ::-1])
    with pytest.raises(InputError, match="the picture jumps"):
        open_video(tmp_path)
    assert open_video(tmp_path / names[0]).notes == ()


def test_a_jump_between_named_parts_is_noted(frames, tmp_path):
    tifffile.imwrite(tmp_path / "a_part1.tif", frames)
    tifffile.imwrite(tmp_path / "a_part2.tif", frames[:, ::-1])
    assert "at frame 40" in open_video(tmp_path).notes[0]


def test_two_split_recordings_are_series(split, frames):
    split(["a.tif", "a_X2.tif"], lambda path, part: tifffile.imwrite(path, part // 2))
    folder = split(["b.tif", "b_X2.tif"])
    with pytest.raises(InputError, match=r"0: a\.tif and 1 more; 1: b\.tif and 1 more"):
        open_video(folder)
    video = open_video(folder, settings=Settings(series=1))
    np.testing.assert_array_equal(video.read(0, 99), frames)

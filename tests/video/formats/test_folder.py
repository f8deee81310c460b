import imagecodecs
import numpy as np
import pytest
import tifffile

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.video import open_video


@pytest.fixture
def fill(tmp_path):
    """Writes images whose value is their place in `names`."""

    def write(names, shape=(4, 6)):
        for value, name in enumerate(names):
            imagecodecs.imwrite(tmp_path / name, np.full(shape, value, np.uint8))
        return tmp_path

    return write


def order(video):
    return video.read(0, 999)[:, 0, 0].tolist()


def test_natural_order_without_strays(fill):
    folder = fill([*(f"run3_{i}.png" for i in range(1, 13)), "preview.png"])
    for name in "notes.txt", "._run3_1.png", "Thumbs.db":
        (folder / name).write_text("?")
    (folder / "run3_13.png").mkdir()
    video = open_video(folder)
    assert order(video) == list(range(12))
    assert video.notes == ("Left out 1 image(s) named otherwise, such as preview.png.",)


def test_a_gap_is_flagged_but_a_steady_step_is_not(fill):
    folder = fill([f"{i}.png" for i in range(0, 100, 10)])
    assert open_video(folder).notes == ()
    (folder / "40.png").unlink()
    assert "1 gap(s), the first from 30 to 50" in open_video(folder).notes[0]


def test_channels_in_the_names_are_an_axis(fill):
    names = [f"img_channel{c:03}_time{t:09}_z000.png" for c in range(2) for t in range(11)]
    folder = fill(names)
    with pytest.raises(InputError, match=r"0: C \(2\), 1: T \(11\)"):
        open_video(folder)
    assert order(open_video(folder, settings=Settings(plane="C=1"))) == list(range(11, 22))
    (folder / names[-1]).unlink()
    with pytest.raises(InputError, match="some of the images are missing"):
        open_video(folder)


def test_clock_times_in_the_names_are_sorted_and_flagged(fill):
    video = open_video(fill([f"12-{s // 60}-{s % 60}.png" for s in range(55, 68)]))
    assert order(video) == list(range(13))
    assert "Several numbers change" in video.notes[0]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "no series of numbered images"),
        (["only1.png"], "no series of numbered images"),
        (["f1.png", "f01.png", "f2.png"], "have the same number"),
        ([f"{dye}_{i}.png" for dye in ("gfp", "rfp") for i in range(5)], "5 like rfp_0.png"),
        (["a1.png", "a2.png", "b1.png", "b2.png"], "several series"),
    ],
)
def test_unclear_folders_are_refused(fill, names, message):
    with pytest.raises(InputError, match=message):
        open_video(fill(names))


def test_mixed_sizes_are_explained(fill):
    fill([f"f{i}.png" for i in range(9)])
    with pytest.raises(InputError, match=r"f0.png is 4×6 uint8, but f5.png is 6×4 uint8"):
        order(open_video(fill(["f5.png"], (6, 4))))


def test_a_folder_of_videos_is_not_a_video(tmp_path, frames):
    for i in range(3):
        tifffile.imwrite(tmp_path / f"sample{i}.tif", frames)
    with pytest.raises(InputError, match=r"sample0\.tif holds several frames itself"):
        open_video(tmp_path)


def test_tiff_frames_bring_their_pixel_size(tmp_path, frames):
    for i in range(3):
        options = {"imagej": True, "resolution": (5, 5), "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"{i}.tif", frames[i], **options)
    assert open_video(tmp_path).calibration.pixel_size == 0.2


@pytest.mark.parametrize(
    ("names", "interval"),
    [
        ([f"t_{t / 4:g}s" for t in range(12)], 0.25),
        ([f"t={t / 10:.1f}" for t in range(30)], None),
        ([f"{t / 4:g} ms".replace(".", ",") for t in range(12)], 0.00025),
        ([f"gel_0.5pct_{t}_{20 * t}ms" for t in range(12)], 0.02),
        ([f"{t * 5e-5:g}s" for t in range(12)], 5e-5),
        ([f"Img{t:06}" for t in range(-6, 6)], None),
        ([f"Img{t:+}" for t in range(-6, 6)], None),
        ([f"t_{t / 2}" for t in range(-12, 0)], None),
        ([f"frame-{t}" for t in range(12)], None),
        ([f"frame - {t}" for t in range(12)], None),
        ([f"frame--{t}" for t in range(12)], None),
        ([f"run1.{t}" for t in range(1, 13)], None),
        ([f"2024.01.06_10ms_{t}" for t in range(12)], None),
    ],
    ids=lambda value: value[1] if isinstance(value, list) else "",
)
def test_decimal_and_signed_numbers(fill, names, interval):
    video = open_video(fill([f"{name}.png" for name in names]))
    assert order(video) == list(range(len(names)))
    assert (video.calibration.frame_interval, video.notes) == (pytest.approx(interval), ())


def test_a_gap_in_times_is_flagged_once(fill):
    (note,) = open_video(fill([f"{t / 20}s.png" for t in range(30) if t != 7])).notes
    assert "1 dropped frame(s), the first after frame 6" in note

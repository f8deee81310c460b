"""npy, zarr, xarray, and the lazy array behind the other formats."""

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.stack import open_stack
from napari_mfaiuq.video.video import open_video

VALUES = np.arange(5 * 2 * 6 * 7, dtype=">u2").reshape(5, 2, 6, 7)


@pytest.fixture(scope="module")
def lazy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("npy")
    for order in "CF":
        np.save(folder / f"{order}.npy", np.asarray(VALUES, order=order))
    return {order: open_stack(folder / f"{order}.npy").data for order in "CF"}


@given(key=basic_indices(VALUES.shape), order=st.sampled_from("CF"))
def test_a_file_is_indexed_like_an_array(lazy, key, order):
    assert lazy[order][key].shape == VALUES[key].shape
    np.testing.assert_array_equal(lazy[order][key], VALUES[key])


def test_pickled_objects_are_refused(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled objects"):
        open_video(path)


@pytest.fixture
def labelled(frames):
    coordinates = {
        "time": ("time", 40.0 * np.arange(40), {"units": "ms"}),
        "y": ("y", 500.0 * np.arange(48), {"units": "nm"}),
        "x": ("x", 0.25 * np.arange(62), {"units": "µm"}),
    }
    return xr.DataArray(frames, coordinates, ("time", "y", "x"), name="video")


def scale_of(video):
    return video.calibration.pixel_size, video.calibration.frame_interval, video.calibration.aspect


@pytest.mark.parametrize("lazily", [False, True])
def test_xarray_names_the_axes_in_any_order(labelled, frames, lazily):
    array = labelled.transpose("x", "y", "time")
    video = open_video(array.chunk(time=8) if lazily else array)
    assert scale_of(video) == (0.25, 0.04, 2)
    assert video.calibration.pixel_size_source == "array"
    np.testing.assert_array_equal(video.read(3, 20), frames[3:20])


def test_coordinates_count_only_with_a_unit(labelled):
    dates = np.datetime64("2025-01-01") + np.arange(40) * np.timedelta64(20, "ms")
    array = labelled.assign_coords(time=dates, x=np.arange(62), y=np.arange(48))
    assert scale_of(open_video(array)) == (None, 0.02, 1)
    with pytest.raises(InputError, match="Dataset"):
        open_video(array.to_dataset())


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_group_written_by_xarray(labelled, frames, version, tmp_path):
    labelled.to_dataset().to_zarr(
        path := tmp_path / "a.zarr", zarr_format=version, consolidated=False
    )
    for source in path, path / "video", zarr.open(path, mode="r"):
        video = open_video(source)
        assert scale_of(video) == (0.25, 0.04, 2)
        np.testing.assert_array_equal(video.read(0, 40), frames)


def test_a_level_of_a_pyramid_has_its_own_pixel_size(writers, frames, tmp_path):
    writers["calibrated.ome.zarr"](path := tmp_path / "a.zarr", frames)
    assert scale_of(open_video(path / "1")) == (0.5, 0.04, 1)
    assert open_video(path, settings=Settings(stride=2)).chunk_frames == 4


def test_lost_chunks_are_flagged(writers, frames, tmp_path):
    writers["plain.zarr"](path := tmp_path / "a.zarr", frames)
    (path / "c/2/0/0").unlink()
    assert "Only 23 of the 24 chunks" in open_video(path).notes[0]


def test_several_arrays_are_series(frames, tmp_path):
    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w")
    with pytest.raises(InputError, match="no image"):
        open_video(path)
    group.create_array("early", data=frames[:10])
    group.create_array("later", data=frames[10:])
    with pytest.raises(InputError, match=r"0: early .*1: later"):
        open_video(path)
    assert open_video(path, settings=Settings(series=1)).shape[0] == 30


def test_a_sharded_store(frames, tmp_path):
    shape = {"chunks": (2, 48, 62), "shards": (10, 48, 62)}
    zarr.create_array(path := tmp_path / "a.zarr", data=frames, **shape)
    video = open_video(path)
    assert video.notes == ()
    np.testing.assert_array_equal(video.read(0, 40), frames)


@pytest.mark.parametrize("width", [48, 62])
@pytest.mark.parametrize("stored", [False, True])
def test_time_last_is_not_taken_for_time_first(width, stored, frames, tmp_path):
    source = np.ascontiguousarray(frames[..., :width].transpose(1, 2, 0))
    if stored:
        np.save(path := tmp_path / "a.npy", source)
        source = path
    with pytest.raises(InputError, match=r"look like \(y, x, t\).*time_axis=2"):
        open_video(source)
    video = open_video(source, settings=Settings(time_axis="2"))
    np.testing.assert_array_equal(video.read(0, 40), frames[..., :width])


def test_only_a_shape_that_the_pixels_do_not_settle_is_doubted(frames):
    assert open_video(frames[:, :40]).notes == ()
    noise = np.random.default_rng(0).random((40, 40, 62))
    assert "could be (y, x, t)" in open_video(noise).notes[0]


def test_noise_in_rows_is_not_taken_for_time_last(frames):
    rows = np.random.default_rng(0).normal(0, 10 * frames.std(), (40, 48, 1))
    assert open_video(frames + rows).notes == ()


def test_the_long_axis_is_offered_as_time():
    with pytest.raises(InputError, match="time_axis=1 and plane=0=0"):
        open_video(np.zeros((2, 100, 16, 16)))


@pytest.mark.parametrize(
    ("name", "advice"), [("a.oib", "bfconvert"), ("a.raw", "Import > Raw"), ("a.npz", "numpy.save")]
)
def test_other_formats_say_how_to_convert(name, advice, tmp_path):
    (path := tmp_path / name).write_bytes(np.random.default_rng(0).bytes(5000))
    with pytest.raises(InputError, match=advice):
        open_video(path)

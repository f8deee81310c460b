"""Files from real microscopes, against their own readers and the calibration published for them."""

import gc
import pickle
import sys

import av
import numpy as np
import pytest
import tifffile

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.stack import open_stack
from napari_mfaiuq.video.video import open_video


def decoded(path, form="gray"):
    with av.open(path) as container:
        return np.stack([frame.to_ndarray(format=form) for frame in container.decode(video=0)])


def peer(module):
    return lambda path: np.squeeze(pytest.importorskip(module).imread(path))


CZI = "formats/CD_s_1_t_3_c_2_z_5.czi"
LIF = "formats/xz-example.lif"
FILES = {
    "formats/time-as-slices.tif": ("ZYX", None, None, tifffile.imread),
    "formats/cluster.nd2": ("TZCYX", 0.168, 10.65, peer("nd2")),
    CZI: ("TCZYX", 0.0906, 60, peer("czifile")),
    LIF: ("TCZX", 0.1403, 0.53, peer("liffile")),
    "formats/quickddm_small.avi": ("TYX", None, 0.01, lambda p: decoded(p, "rgb24")[..., 0]),
    "real/confocal.tif": ("TYX", 0.123, 0.043, tifffile.imread),
}


@pytest.mark.parametrize("name", FILES)
def test_axes_calibration_and_pixels(lab_data, name):
    axes, size, interval, read = FILES[name]
    expected = read(lab_data / name)
    stack = open_stack(lab_data / name)
    assert (stack.axes, stack.shape, stack.calibration.aspect) == (axes, expected.shape, 1)
    assert stack.calibration.pixel_size == (size and pytest.approx(size, rel=2e-3))
    assert stack.calibration.frame_interval == (interval and pytest.approx(interval, rel=2e-3))
    np.testing.assert_allclose(stack.data[2::50], expected[2::50], atol=1e-4)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(stack.data))[1], expected[1], atol=1e-4)


def test_a_long_group_of_pictures_is_entered_exactly(lab_data):
    expected = decoded(path := lab_data / "real/bulk-water.mov")
    video = open_video(path)
    assert video.shape == (480, 424, 640)
    assert video.calibration.frame_interval == pytest.approx(1 / 24, rel=2e-3)
    for start in 477, 249, 3:
        np.testing.assert_array_equal(video.read(start, start + 3), expected[start : start + 3])


def test_a_plane_must_be_chosen(lab_data):
    pytest.importorskip("nd2")
    path = lab_data / "formats/cluster.nd2"
    with pytest.raises(InputError, match=r"0: T \(3\), 1: Z \(10\), 2: C \(2\).*plane=Z=0,C=0"):
        open_video(path)
    video = open_video(path, settings=Settings(plane="C=1,Z=4"))
    np.testing.assert_array_equal(video.read(0, 3), peer("nd2")(path)[:, 4, 1])


def test_the_series_of_a_lif_file(lab_data):
    pytest.importorskip("liffile")
    video = open_video(lab_data / LIF, settings=Settings(plane="C=0"))
    assert video.shape == (20, 128, 128)
    assert video.calibration.pixel_size == pytest.approx(0.1403, rel=1e-3)
    assert video.notes == ("Of 3 series, number 0 was used: it is the only video.",)
    assert open_stack(lab_data / LIF, 2).shape == (2, 512, 512)
    with pytest.raises(InputError, match="0: xzt T20 C2 Z128 X128; 1: xzy"):
        open_stack(lab_data / LIF, 3)


@pytest.mark.parametrize("share", [0.001, 0.1, 0.3])
@pytest.mark.parametrize("name", [*FILES, "real/bulk-water.mov"])
def test_a_truncated_file_names_the_cause(lab_data, name, share, tmp_path):
    whole = (lab_data / name).read_bytes()
    (cut := tmp_path / name.split("/")[1]).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=r"is truncated or damaged|needs the package"):
        open_stack(cut).data[:]
    gc.collect(1)


@pytest.mark.parametrize(
    ("extra", "module"), [("nd2", "nd2"), ("czi", "czifile"), ("lif", "liffile")]
)
def test_a_missing_reader_is_named(extra, module, tmp_path, monkeypatch):
    (path := tmp_path / f"video.{extra}").write_bytes(b"?")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        open_stack(path)


def test_exposures(lab_data):
    pytest.importorskip("czifile")
    pytest.importorskip("nd2")
    for name, channel, exposure in (CZI, 0, 0.1), (CZI, 1, 0.2), ("formats/cluster.nd2", 0, None):
        settings = Settings(plane=f"Z=0,C={channel}")
        assert open_video(lab_data / name, settings=settings).exposure == exposure

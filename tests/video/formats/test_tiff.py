import numpy as np
import pytest
import tifffile

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.stack import open_stack, video_files
from napari_mfaiuq.video.video import open_video


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def imagej(resolution, **metadata):
    return {"imagej": True, "resolution": resolution, "metadata": {"axes": "TYX", **metadata}}


@pytest.mark.parametrize(
    ("options", "size", "interval", "aspect"),
    [
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None, None, 1),
        ({"resolution": (1200, 1200), "resolutionunit": "inch"}, None, None, 1),
        ({"resolution": (118.11, 118.11), "resolutionunit": "centimeter"}, None, None, 1),
        ({"resolution": (5e4, 5e4), "resolutionunit": "centimeter"}, 0.2, None, 1),
        ({"resolution": (5, 5), "resolutionunit": "none"}, None, None, 1),
        (imagej((72, 72), unit="inch"), None, None, 1),
        (imagej((28.346, 28.346), unit="cm"), None, None, 1),
        (imagej((2, 2), unit="pixel", finterval=0), None, None, 1),
        (imagej((0.01, 0.01), unit="nm", finterval=2, tunit="min"), 0.1, 120, 1),
        (imagej((4, 2), unit="micron", finterval=0.5), 0.25, 0.5, 2),
        (imagej((0.1, 0.1), unit="um", fps=20), 10, 0.05, 1),
    ],
)
def test_calibration(options, size, interval, aspect, path, frames):
    tifffile.imwrite(path, frames[:5], **options)
    scale = open_video(path).calibration
    found = scale.pixel_size, scale.frame_interval, scale.aspect
    assert found == (size and pytest.approx(size, rel=1e-8), interval, aspect)  # A TIFF fraction.


@pytest.mark.parametrize("axis", "ZC")
def test_time_stored_as_another_axis_keeps_its_interval(axis, path, frames):
    tifffile.imwrite(path, frames, **imagej((1, 1), axes=f"{axis}YX", finterval=0.1))
    video = open_video(path)
    assert (video.shape, video.calibration.frame_interval) == (frames.shape, 0.1)
    assert f"axis {axis} was taken as time" in video.notes[0]
    assert open_video(path, settings=Settings(time_axis=axis)).notes == ()


def test_a_hyperstack(path, frames):
    stack = frames[:30].reshape(5, 3, 2, *frames.shape[1:])
    tifffile.imwrite(path, stack, **imagej((1, 1), axes="TZCYX", finterval=0.1))
    video = open_video(path, settings=Settings(plane="c=1, z=2"))
    np.testing.assert_array_equal(video.read(0, 5), stack[:, 2, 1])
    along_z = open_video(path, settings=Settings(time_axis="Z", plane="T=4,C=0"))
    np.testing.assert_array_equal(along_z.read(0, 3), stack[4, :, 0])
    assert along_z.calibration.frame_interval is None


def test_ome_time_stamps_overrule_the_stated_interval(path, frames):
    planes = {"DeltaT": [50.0 * t for t in range(40)], "DeltaTUnit": ["ms"] * 40}
    metadata = {"axes": "TYX", "TimeIncrement": 0.01, "Plane": planes}
    tifffile.imwrite(path, frames, ome=True, metadata=metadata)
    for settings, interval in (Settings(), 0.05), (Settings(stride=2), 0.1):
        video = open_video(path, settings=settings)
        assert video.calibration.frame_interval == interval
        (note,) = video.notes
        assert "in place of the stated" in note
    assert open_video(path, frame_interval=0.05).notes == ()


def test_each_series_has_its_own_calibration(path, frames):
    with tifffile.TiffWriter(path, ome=True) as writer:
        writer.write(frames[:30], metadata={"axes": "TYX", "PhysicalSizeX": 0.1})
        writer.write(frames[30:], metadata={"axes": "TYX", "PhysicalSizeX": 0.2})
    with pytest.raises(InputError, match="0: T30 Y48 X62; 1: T10 Y48 X62"):
        open_video(path)
    video = open_video(path, settings=Settings(series=1))
    assert video.calibration.pixel_size == 0.2
    np.testing.assert_array_equal(video.read(0, 10), frames[30:])


def test_a_video_appended_in_blocks_is_not_cut_to_the_first(path, frames):
    for block in frames[:20], frames[20:]:
        tifffile.imwrite(path, block, append=True)
    with pytest.raises(InputError, match="holds 2 series"):
        open_video(path)


def test_a_thumbnail_is_no_frame(path, frames):
    with tifffile.TiffWriter(path) as writer:
        for frame in frames:
            writer.write(frame, metadata=None)
        writer.write(frames[0, ::4, ::4], subfiletype=1, metadata=None)
    np.testing.assert_array_equal(open_video(path).read(0, 99), frames)


def test_a_page_of_another_size_is_reported(path, frames):
    for frame in *frames[:20], frames[20, :30], *frames[21:]:
        tifffile.imwrite(path, frame, append=True, metadata=None)
    video = open_video(path)
    assert video.shape[0] == 39
    assert "Of 2 series" in video.notes[0]
    assert "the first after frame 19" in video.notes[1]
    np.testing.assert_array_equal(video.read(0, 39), np.delete(frames, 20, axis=0))


def test_a_pixel_size_of_exactly_one_is_doubted_until_confirmed(path, frames):
    tifffile.imwrite(path, frames, ome=True, metadata={"axes": "TYX", "PhysicalSizeX": 1.0})
    assert "exactly 1 µm" in open_video(path).notes[0]
    assert open_video(path, pixel_size=1).notes == ()


def test_imagej_frames_that_are_announced_but_absent(path, frames):
    description = "ImageJ=1.54\nimages=50\nframes=50\n"
    tifffile.imwrite(path, frames, description=description, metadata=None, compression="zlib")
    with pytest.raises(InputError, match="40 of the 50 frames"):
        open_video(path)


def test_a_damaged_frame_is_noticed_when_read(path, frames):
    tifffile.imwrite(path, frames, compression="zlib")
    with tifffile.TiffFile(path) as file:
        offset = file.pages[25].dataoffsets[0]
    with path.open("r+b") as file:
        file.seek(offset + 100)
        file.write(bytes(50))
    with pytest.raises(InputError, match="truncated or damaged"):
        open_video(path).read(20, 30)


def test_ome_split_over_files(tmp_path, frames):
    names = ["run.ome.tif", "run_1.ome.tif"]
    parts = "".join(
        f'<TiffData FirstT="{20 * i}" IFD="0" PlaneCount="20"><UUID FileName="{name}">u{i}</UUID>'
        "</TiffData>"
        for i, name in enumerate(names)
    )
    for i, name in enumerate(names):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="u{i}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
            'Type="uint8" SizeX="62" SizeY="48" SizeC="1" SizeZ="1" SizeT="40" '
            f'PhysicalSizeX="0.3">{parts}</Pixels></Image></OME>'
        )
        block = frames[20 * i : 20 * i + 20]
        tifffile.imwrite(tmp_path / name, block, description=xml, metadata=None)
    for source in tmp_path, tmp_path / names[0], tmp_path / names[1]:
        video = open_video(source)
        assert video.calibration.pixel_size == 0.3
        np.testing.assert_array_equal(video.read(0, 40), frames)
        assert video_files(source) == [tmp_path / name for name in names]
    (tmp_path / names[1]).unlink()
    video = open_video(tmp_path / names[0])
    assert "Only 20 of 40 frames" in video.notes[0]
    np.testing.assert_array_equal(video.read(0, 40), frames[:20])


@pytest.mark.parametrize("shape", [(48, 62), (48, 62, 3), (1, 48, 62)])
def test_a_single_image(shape, path):
    tifffile.imwrite(path, np.zeros(shape, np.uint8))
    with pytest.raises(InputError, match="single image"):
        open_video(path)


@pytest.mark.parametrize("shape", [(6, 1, 48, 62), (6, 48, 62, 1), (1, 6, 1, 48, 62, 1)])
def test_singleton_axes(shape, path, frames):
    tifffile.imwrite(path, frames[:6].reshape(shape))
    np.testing.assert_array_equal(open_video(path).read(0, 6), frames[:6])


@pytest.mark.parametrize(
    "options", [{"compression": "jpeg"}, {"bitspersample": 1}, {"tile": (16, 16, 16)}]
)
def test_unusual_codings_agree_with_tifffile(options, path, frames):
    tifffile.imwrite(path, frames > 60 if "bitspersample" in options else frames, **options)
    np.testing.assert_array_equal(open_stack(path).data[:], tifffile.imread(path))


@pytest.mark.parametrize(("stated", "exposure"), [(20, 0.02), (50.3, 0.05), (80, None), (0, None)])
def test_an_exposure_counts_if_it_fits_in_a_frame(stated, exposure, path, frames):
    planes = {"ExposureTime": [5, stated] * 20, "ExposureTimeUnit": ["ms"] * 40}
    metadata = {"axes": "TCYX", "TimeIncrement": 0.05, "Plane": planes}
    tifffile.imwrite(path, frames.reshape(20, 2, 48, 62), ome=True, metadata=metadata)
    assert open_video(path, settings=Settings(plane="C=0")).exposure == 0.005
    assert open_video(path, settings=Settings(plane="C=1", stride=2)).exposure == exposure

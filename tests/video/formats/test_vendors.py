"""The timing, axes and exposure in the TIFFs of acquisition programs."""

import json

import numpy as np
import pytest
import tifffile

from napari_mfaiuq import InputError, Settings
from napari_mfaiuq.video.stack import video_files
from napari_mfaiuq.video.video import open_video


def scale_of(video):
    return video.calibration.pixel_size, video.calibration.frame_interval


def pages(path, frames, describe, **options):
    with tifffile.TiffWriter(path, bigtiff=True) as writer:
        for index, frame in enumerate(frames):
            writer.write(frame, description=describe(index), metadata=None, **options)
    return path


def ome(uuid, *images):
    listed = "".join(f'<Image ID="Image:{i}">{image}</Image>' for i, image in enumerate(images))
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        f'UUID="{uuid}">{listed}</OME>'
    )


def pixels(files, times=40, channels=1, extra="", inside=""):
    """`files` are each file's name, first time and number of planes."""
    links = "".join(
        f'<TiffData FirstT="{first}" IFD="0" PlaneCount="{count}">'
        f'<UUID FileName="{name}">{name}</UUID></TiffData>'
        for name, first, count in files
    )
    return (
        '<Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="62" SizeY="48" SizeZ="1" '
        f'SizeC="{channels}" SizeT="{times}" {extra}>{inside}{links}</Pixels>'
    )


def write(path, frames, description):
    tifffile.imwrite(path, frames, description=description, metadata=None, photometric=1)
    return path


@pytest.mark.parametrize("axis", "ZC")
def test_ome_stamps_along_an_axis_that_stands_in_for_time(axis, frames, tmp_path):
    planes = {"DeltaT": [0.05 * t for t in range(40)]}
    metadata = {"axes": f"{axis}YX", "TimeIncrement": 1.0, "Plane": planes}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", frames, metadata=metadata)
    assert open_video(path).calibration.frame_interval == 0.05


def test_a_range_without_stamps_takes_the_interval_of_the_rest(frames, tmp_path):
    planes = {"DeltaT": [0.05 * min(t, 15) for t in range(40)]}
    metadata = {"axes": "TYX", "TimeIncrement": 0.01, "Plane": planes}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", frames, metadata=metadata)
    assert open_video(path, settings=Settings(start=20)).calibration.frame_interval == 0.05


def test_ome_stopped_between_two_channels(frames, tmp_path):
    xml = ome("a.tif", pixels([("a.tif", 0, 39)], times=100, channels=2))
    video = open_video(write(tmp_path / "a.tif", frames[:39], xml), settings=Settings(plane="C=1"))
    np.testing.assert_array_equal(video.read(0, 99), frames[1:38:2])
    assert "19 of 100 frames" in video.notes[0]


def test_ome_with_more_frames_than_it_describes(frames, tmp_path):
    xml = ome("a.tif", pixels([("a.tif", 0, 30)], times=30))
    assert "40 pages" in open_video(write(tmp_path / "a.tif", frames, xml)).notes[0]


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_file_of_an_ome_set(lost, frames, tmp_path):
    files = [(f"{i}.ome.tif", 10 * i, 10) for i in range(3)]
    stamps = "".join(f'<Plane TheT="{t}" DeltaT="{t / 20}"/>' for t in range(30))
    for name, first, _ in files[:lost] + files[lost + 1 :]:
        xml = ome(name, pixels(files, times=30, inside=stamps))
        path = write(tmp_path / name, frames[first : first + 10], xml)
    for source in path, tmp_path:
        video = open_video(source)
        kept = np.delete(frames[:30], slice(10 * lost, 10 * lost + 10), axis=0)
        np.testing.assert_array_equal(video.read(0, 99), kept)
        assert video.calibration.frame_interval == 0.05
        assert "20 of 30 frames" in video.notes[0]
        assert ("gap is after frame 9" in video.notes[0]) == (lost == 1)


def test_each_file_of_a_set_of_images_is_its_own_image(frames, tmp_path):
    names = [f"{i}.ome.tif" for i in range(3)]
    images = [pixels([(n, 0, 40)], extra=f'PhysicalSizeX="{i + 2}"') for i, n in enumerate(names)]
    for i, name in enumerate(names):
        write(tmp_path / name, frames // (i + 1), ome(name, *images))
    with pytest.raises(InputError, match="holds 3 series"):
        open_video(tmp_path)
    for lost in None, names[0]:
        if lost:
            (tmp_path / lost).unlink()
        for i in 1, 2:
            video = open_video(tmp_path / names[i])
            assert video.calibration.pixel_size == i + 2
            np.testing.assert_array_equal(video.read(0, 40), frames // (i + 1))


@pytest.mark.parametrize("master", ["set.companion.ome", "0.ome.tif"])
def test_ome_described_in_another_file(master, frames, tmp_path):
    files = [("0.ome.tif", 0, 20), ("1.ome.tif", 20, 20)]
    whole = ome(master, pixels(files, extra='PhysicalSizeX="0.3" TimeIncrement="0.05"'))
    (tmp_path / master).write_text(whole)
    for name, first, _ in files:
        bare = ome(name).replace("</OME>", f'<BinaryOnly MetadataFile="{master}"/></OME>')
        path = write(tmp_path / name, frames[first : first + 20], whole if name == master else bare)
    video = open_video(path)
    assert scale_of(video) == (0.3, 0.05)
    np.testing.assert_array_equal(video.read(0, 99), frames)
    assert video_files(path) == sorted(tmp_path.iterdir())
    (tmp_path / master).unlink()
    assert f"{master} describes" in open_video(path).notes[0]


def test_a_scanners_time_is_no_exposure(frames, tmp_path):
    inside = '<Channel AcquisitionMode="{}"/><Plane TheC="0" ExposureTime="0.02"/>'
    for mode, exposure in ("SpinningDiskConfocal", 0.02), ("LaserScanningConfocalMicroscopy", None):
        xml = ome("a.tif", pixels([("a.tif", 0, 40)], inside=inside.format(mode)))
        assert open_video(write(tmp_path / "a.tif", frames, xml)).exposure == exposure


@pytest.mark.parametrize("stamped_in", ["frames", "list", "unfinished list", "nothing"])
def test_micro_manager_frames(stamped_in, frames, tmp_path):
    listed = {"Summary": {"Interval_ms": 10, "Frames": 30, "PixelSize_um": 0.2}}
    for t, c in np.ndindex(20, 2):
        name = f"img_channel{c:03}_time{t:09}.tif"
        record = {"ElapsedTime-ms": 50 * t + 20 * c, "Exposure-ms": 5 + c, "FileName": name}
        if "list" in stamped_in:
            listed[f"FrameKey-{t}-{c}-0"] = record
        info = {"Info": json.dumps(record)} if stamped_in == "frames" else {}
        tifffile.imwrite(tmp_path / name, frames[t], imagej=True, metadata=info)
    text = json.dumps(listed)
    (tmp_path / "metadata.txt").write_text(text[:-1] if "unfinished" in stamped_in else text)
    video = open_video(tmp_path, settings=Settings(plane="C=1"))
    assert "20 of 30 frames" in video.notes[0]
    if stamped_in == "nothing":
        assert scale_of(video) == (0.2, 0.01)
        assert "asked for" in video.notes[1]
    else:
        assert (*scale_of(video), video.exposure) == (0.2, 0.05, 0.006)


def test_micro_managers_list_saved_again_or_cut(frames, tmp_path):
    for t in range(3):
        tifffile.imwrite(tmp_path / f"{t}.tif", frames[t])
    text = json.dumps({f"Metadata-{t}.tif": {"ElapsedTime-ms": 50 * t} for t in range(3)})
    (tmp_path / "metadata.txt").write_text(text, encoding="utf-16")
    assert open_video(tmp_path).calibration.frame_interval == 0.05
    (tmp_path / "metadata.txt").write_text(text[:-9])
    assert "was not used" in open_video(tmp_path).notes[0]


SCANIMAGE = (
    "SI.LINE_FORMAT_VERSION = 1\nSI.hChannels.channelSave = [1;2]\n"
    "SI.hRoiManager.scanFramePeriod = 0.05\nSI.hStackManager.framesPerSlice = 500\n"
    "SI.hRoiManager.imagingFovUm = [-6.2 -4.8;6.2 -4.8;6.2 4.8;-6.2 4.8]\n"
)


@pytest.mark.parametrize(
    ("more", "plane", "chosen", "size", "interval"),
    [
        ("", "C=1", slice(1, 38, 2), 0.2, 0.05),
        ("SI.hScan2D.logAverageFactor = 4", "C=0", slice(0, 38, 2), 0.2, 0.2),
        ("SI.objectiveResolution = 15", "C=0", slice(0, 38, 2), None, 0.05),
        (
            "SI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 3",
            "Z=1,C=1",
            slice(3, 36, 6),
            0.2,
            0.15,
        ),
        (
            "SI.hStackManager.numSlices = 2\nSI.hStackManager.framesPerSlice = 9",
            "Z=1,C=0",
            slice(18, 36, 2),
            0.2,
            0.05,
        ),
    ],
)
def test_scanimage_stopped_early(more, plane, chosen, size, interval, frames, tmp_path):
    path = pages(tmp_path / "a.tif", frames[:39], lambda _: "", software=SCANIMAGE + more)
    video = open_video(path, settings=Settings(plane=plane))
    np.testing.assert_array_equal(video.read(0, 99), frames[chosen])
    assert video.calibration.pixel_size == size
    assert video.calibration.frame_interval == pytest.approx(interval)
    assert "were left out" in video.notes[0]


def test_scanimage_3(frames, tmp_path):
    text = "state.configPath='a'\rstate.acq.numberOfChannelsSave=2\rstate.acq.frameRate=8\r"
    video = open_video(
        pages(tmp_path / "a.tif", frames, lambda _: text), settings=Settings(plane="C=1")
    )
    np.testing.assert_array_equal(video.read(0, 99), frames[1::2])
    assert scale_of(video) == (None, 0.125)


def metaseries(t):
    values = {
        "spatial-calibration-state": "on",
        "spatial-calibration-x": 0.2,
        "spatial-calibration-units": "um",
        "acquisition-time-local": f"20240106 10:00:{t * 70 // 1000:02}.{t * 70 % 1000}",
    }
    lines = "".join(f'<prop id="{name}" type="string" value="{v}"/>' for name, v in values.items())
    return f"<MetaData>{lines}</MetaData>"


@pytest.mark.parametrize(
    ("describe", "software", "size"),
    [
        (metaseries, "MetaSeries", 0.2),
        (lambda t: f"Time_From_Start = 00:00:{0.07 * t:07.4f}", "HCImage", None),
        (lambda t: f"frameTimestamps_sec = {0.07 * t:.6f}", SCANIMAGE.replace("1;2", "1"), 0.2),
    ],
    ids=["MetaMorph", "HCImage", "ScanImage"],
)
def test_stamps_on_each_page_or_file(describe, software, size, frames, tmp_path):
    (folder := tmp_path / "frames").mkdir()
    for t, frame in enumerate(frames):
        pages(folder / f"{t}.tif", [frame], lambda _, t=t: describe(t), software=software)
    for source in folder, pages(tmp_path / "a.tif", frames, describe, software=software):
        assert scale_of(open_video(source)) == (size, 0.07)

"""cine, seq and spe, written from their published layouts."""

import pickle
import struct
import sys

import av
import numpy as np
import pytest

from napari_mfaiuq import InputError
from napari_mfaiuq.video.formats import movie
from napari_mfaiuq.video.video import open_video

pytest.importorskip("pims")


def packed(size, *fields):
    block = bytearray(size)
    for offset, form, *values in fields:
        struct.pack_into("<" + form, block, offset, *values)
    return bytes(block)


def cine(frames):
    """100 frames a second, of which every fifth was saved."""
    count, height, width = frames.shape
    setup = packed(
        10_000, (140, "2sH", b"ST", 10_000), (768, "I", 100), (800, "I", 800), (896, "I", 16)
    )
    ticks = [(1_700_000_000 << 32) + round(0.05 * t * 2**32) for t in range(count)]
    tags = struct.pack(f"<IHH{count}Q", 8 + 8 * count, 1002, 1, *ticks)
    tags += struct.pack(f"<IHH{count}I", 8 + 4 * count, 1003, 0, *[2**32 // 128] * count)
    table = 84 + len(setup) + len(tags)
    size = 2 * height * width
    head = struct.pack("<2s3HiIiI3IQ", b"CI", 44, 0, 1, 0, count, 0, count, 44, 84, table, ticks[0])
    bitmap = packed(40, (0, "IiiHHII", 40, width, height, 1, 16, 0, size))
    places = struct.pack(f"<{count}Q", *(table + 8 * count + t * (8 + size) for t in range(count)))
    images = (struct.pack("<II", 8, size) + frame[::-1].astype("<u2").tobytes() for frame in frames)
    return head + bitmap + setup + tags + places + b"".join(images)


def seq(frames):
    count, height, width = frames.shape
    sizes = (548, "9Id", width, height, 8, 8, height * width, 100, count, 0, 4096, 30.0)
    head = packed(8192, (0, "I", 0xFEED), (28, "i", 5), sizes)
    stamps = (struct.pack("<IHH", 1_700_000_000 + t // 20, t % 20 * 50, 0) for t in range(count))
    blocks = (f.tobytes() + stamp for f, stamp in zip(frames, stamps, strict=True))
    return head + b"".join(block.ljust(4096, b"\0") for block in blocks)


def spe(frames, between=0):
    count, height, width = frames.shape
    body = b"".join(frame.astype("<u2").tobytes() + b"\xff" * between for frame in frames)
    fields = [(42, "H", width), (656, "H", height), (108, "h", 3), (1446, "i", count)]
    if not between:
        return packed(4100, *fields, (10, "f", 1 / 128)) + body
    footer = f'<SpeFormat><DataBlock type="Frame" stride="{len(body) // count}"/></SpeFormat>'
    return (
        packed(4100, *fields, (1992, "f", 3), (678, "Q", 4100 + len(body))) + body + footer.encode()
    )


FILES = {
    "a.cine": (cine, 0.05, 1 / 128),
    "a.seq": (seq, 0.05, None),
    "a.spe": (spe, None, 1 / 128),
    "lightfield.spe": (lambda frames: spe(frames, 16), None, None),
}


@pytest.mark.parametrize("name", FILES)
def test_frames_interval_and_exposure(name, frames, tmp_path):
    write, interval, exposure = FILES[name]
    (path := tmp_path / name).write_bytes(write(frames))
    video = open_video(path)
    assert video.calibration.frame_interval == (interval and pytest.approx(interval, rel=1e-5))
    assert video.exposure == exposure
    for each in video, pickle.loads(pickle.dumps(video)):
        np.testing.assert_array_equal(each.read(0, 99), frames)


def test_another_reader_agrees_on_the_cine(frames, tmp_path):
    (path := tmp_path / "a.cine").write_bytes(cine(frames))
    with av.open(path) as container:
        expected = [movie._luma(frame) for frame in container.decode(video=0)]
    np.testing.assert_allclose(open_video(path).read(0, 99), expected, atol=1e-4)


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_is_not_passed_as_whole(name, frames, tmp_path):
    whole = FILES[name][0](frames)
    (path := tmp_path / name).write_bytes(whole[: len(whole) * 2 // 3])
    if name == "a.seq":
        assert "26 of the 40 frames" in open_video(path).notes[0]
    else:
        with pytest.raises(InputError, match="truncated or damaged"):
            open_video(path)


def test_the_extra_is_named(tmp_path, monkeypatch):
    (path := tmp_path / "a.cine").write_bytes(b"?")
    monkeypatch.setitem(sys.modules, "pims", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cameras\]"'):
        open_video(path)

"""Writers of every format, each with 0.25 µm and 0.04 s if its name says calibrated."""

import json
import struct
from fractions import Fraction
from functools import partial

import av
import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from PIL import Image

OME = {"axes": "TYX", "PhysicalSizeX": 250, "PhysicalSizeY": 250, "TimeIncrement": 40}
OME |= {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm", "TimeIncrementUnit": "ms"}
IMAGEJ = {"imagej": True, "resolution": (4, 4)}
IMAGEJ |= {"metadata": {"axes": "TYX", "unit": "\\u00B5m", "finterval": 40, "tunit": "ms"}}


def tiff(**options):
    return lambda path, frames: tifffile.imwrite(path, frames, **options)


def page_by_page(**options):
    def write(path, frames):
        for frame in frames:
            tifffile.imwrite(path, frame, append=True, **options)

    return write


def pillow(path, frames):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest, dpi=(72, 72))


def micro_manager(path, frames, header=162):
    """Micro-Manager's image stack: a summary before the pages, and an index map after them."""
    count, height, width = frames.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": count, "Slices": 1, "Channels": 1}
    summary |= {"Positions": 1, "Interval_ms": 0, "TimeFirst": False, "SlicesFirst": False}
    text = json.dumps(summary).encode().ljust(256)
    body, index = b"", b""
    for t, frame in enumerate(frames.astype("<u2")):
        at = 40 + len(text) + len(body)
        tags = json.dumps({"PixelSizeUm": 0.25, "ElapsedTime-ms": 700 + 40 * t})
        tags = tags.encode().ljust(63) + b"\0"
        pixels = at + header
        after = pixels + frame.nbytes
        values = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: pixels, 278: height}
        values[279] = frame.nbytes
        body += struct.pack("<H", 9)
        body += b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in values.items())
        body += struct.pack("<HHIII", 51123, 2, 64, after, (after + 64) * (t < count - 1))
        body += bytes(header - 114) + frame.tobytes() + tags
        index += struct.pack("<5I", 0, 0, t, 0, at)
    start = 40 + len(text)
    head = (start, 54773648, start + len(body), 483765892, 0, 99384722, 0, 2355492, len(text))
    index = struct.pack("<II", 3453623, count) + index
    path.write_bytes(b"II*\0" + struct.pack("<9I", *head) + text + body + index)


def folder(suffix, save):
    def write(path, frames):
        path.mkdir()
        for index, frame in enumerate(frames):
            save(path / f"frame{index}{suffix}", frame)

    return write


def ome_zarr(path, frames):
    group = zarr.open_group(path, mode="w")
    group.create_array("0", data=frames[:, None], chunks=(8, 1, *frames.shape[1:]))
    group.create_array("1", data=frames[:, None, ::2, ::2], chunks=(8, 1, 99, 99))
    axes = [{"name": "t", "type": "time", "unit": "millisecond"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    levels = [
        {"path": key, "coordinateTransformations": [{"type": "scale", "scale": [1, 1, nm, nm]}]}
        for key, nm in (("0", 250), ("1", 500))
    ]
    overall = [{"type": "scale", "scale": [40, 1, 1, 1]}]
    pyramid = {"axes": axes, "datasets": levels, "coordinateTransformations": overall}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [pyramid]}


def movie(codec, pixels, *, stamps=None, muxer=None, aspect=None, rate=25, title="", **options):
    def write(path, frames):
        with av.open(path, "w", options=muxer) as container:
            container.metadata["title"] = title
            stream = container.add_stream(codec, rate=rate, options=options)
            stream.codec_context.height, stream.codec_context.width = frames.shape[1:]
            stream.codec_context.pix_fmt = pixels
            if aspect:
                stream.codec_context.sample_aspect_ratio = aspect
            for index, image in enumerate(frames):
                if pixels == "pal8":
                    palette = np.repeat(np.arange(256, dtype=np.uint8)[::-1, None], 4, axis=1)
                    frame = av.VideoFrame.from_ndarray((255 - image, palette), "pal8")
                elif pixels == "yuv420p":
                    planes = np.vstack([image, np.full_like(image[::2], 128)])
                    frame = av.VideoFrame.from_ndarray(planes, "yuv420p")
                else:
                    kind = "gray" if image.itemsize == 1 else "gray16le"
                    frame = av.VideoFrame.from_ndarray(image, kind)
                frame.pts, frame.time_base = stamps[index] if stamps else index, Fraction(1, rate)
                container.mux(stream.encode(frame))
            container.mux(stream.encode())

    return write


def hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file["camera/dark"] = frames[0]
        video = file.create_dataset("camera/frames", data=frames, chunks=(8, 24, 31), compression=1)
        for axis, name, step, unit in (
            (0, "time", 40, "ms"),
            (1, "y", 0.25, "um"),
            (2, "x", 0.25, "um"),
        ):
            file[name] = step * np.arange(frames.shape[axis])
            file[name].attrs["units"] = np.bytes_(unit)
            file[name].make_scale()
            video.dims[axis].attach_scale(file[name])


def matlab_73(path, frames):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["video"] = frames.transpose(1, 2, 0).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def split(path, frames):
    path.mkdir()
    for name, part in zip(["a", "a_X2", "a_X3"], np.split(frames, [20, 39]), strict=True):
        tifffile.imwrite(path / f"{name}.tif", np.squeeze(part), metadata=None)


def as_type(dtype, write):
    return lambda path, frames: write(path, frames.astype(dtype))


WRITERS = {
    "plain.tif": tiff(),
    "uint16.tif": as_type("u2", tiff()),
    "float.tif": as_type("f4", tiff()),
    "half.tif": as_type("f2", tiff()),
    "big-endian.tif": as_type("u2", tiff(byteorder=">")),
    "big-endian-deflate.tif": as_type("u2", tiff(byteorder=">", compression="zlib", predictor=2)),
    "BigTIFF.TIFF": tiff(bigtiff=True),
    "lzw-strips.tif": tiff(compression="lzw", rowsperstrip=7),
    "tiled.tif": tiff(tile=(32, 32), compression="zstd"),
    "bare.tif": tiff(metadata=None),
    "rgb.tif": lambda path, frames: tifffile.imwrite(path, np.stack([frames] * 3, -1)),
    "planar.tif": lambda path, frames: tifffile.imwrite(
        path, np.stack([frames] * 3, 1), photometric="rgb", planarconfig="separate"
    ),
    "pages.tif": page_by_page(),
    "bare-pages.tif": as_type("u2", page_by_page(metadata=None, byteorder=">")),
    "pillow.tif": pillow,
    "calibrated-imagej.tif": tiff(**IMAGEJ),
    # ImageJ describes only the first page of a file over 4 GB.
    "calibrated-imagej-4GB.tif": as_type("u2", tiff(**IMAGEJ, truncate=True, byteorder=">")),
    "calibrated.ome.tif": tiff(metadata=OME),
    "calibrated-deflate.ome.tif": tiff(metadata=OME, compression="zlib"),
    "calibrated_MMStack_Pos0.tif": micro_manager,
    "calibrated-short_MMStack.tif": partial(micro_manager, header=114),
    "plain.npy": np.save,
    "big-endian.npy": as_type(">f8", np.save),
    "fortran.npy": lambda path, frames: np.save(path, np.asfortranarray(frames)),
    "plain.zarr": lambda path, frames: zarr.create_array(path, data=frames, chunks=(7, 32, 32)),
    "version2": lambda path, frames: zarr.create_array(path, data=frames, zarr_format=2),
    "calibrated.ome.zarr": ome_zarr,
    "calibrated.h5": hdf5,
    "plain.mat": lambda path, frames: scipy.io.savemat(path, {"v": frames.transpose(1, 2, 0)}),
    "version73.mat": matlab_73,
    "parts": split,
    "pngs": folder(".png", imagecodecs.imwrite),
    "png16s": as_type("u2", folder(".png", imagecodecs.imwrite)),
    "bmps": folder(".bmp", lambda path, frame: Image.fromarray(frame).save(path)),
    "tiffs": folder(".tif", tifffile.imwrite),
    "ffv1.avi": movie("ffv1", "gray"),
    "ffv1-16.avi": as_type("u2", movie("ffv1", "gray16le")),
    "raw.avi": movie("rawvideo", "bgr24"),
    "palette.avi": movie("rawvideo", "pal8"),
    "png.mov": movie("png", "rgb24"),
    "h264.mp4": movie("libx264", "yuv420p", qp="0", g="12"),
    "ffv1.mkv": movie("ffv1", "gray"),
    "faststart.mp4": movie("libx264", "yuv420p", muxer={"movflags": "faststart"}, qp="0"),
}


@pytest.fixture(scope="session")
def frames(reference):
    return tifffile.imread(reference / "brownian.tif")[:40, :48, :62].copy()


@pytest.fixture(scope="session", params=WRITERS)
def saved(request, frames, tmp_path_factory):
    """The path of `frames`, in each format in turn."""
    path = tmp_path_factory.mktemp("videos") / request.param
    WRITERS[request.param](path, frames)
    return path


@pytest.fixture(scope="session")
def writers():
    return WRITERS


@pytest.fixture(scope="session")
def movie_writer():
    return movie

"""An n-D image with named axes and a calibration, from a file or from an array."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union, cast
from uuid import uuid4

import numpy as np

from napari_mfaiuq.core.arrays import Floats, Pixels, Sliceable
from napari_mfaiuq.core.calibration import Calibration
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.video.axes import guess_axes
from napari_mfaiuq.video.formats.faults import reading
from napari_mfaiuq.video.timing import timed

if TYPE_CHECKING:
    import dask.array as da
    from xarray import DataArray
    from zarr import Group

_MOVIES = (
    ".avi .mp4 .mov .m4v .mkv .webm .wmv .asf .mpg .mpeg .mts .m2ts .ts .flv .ogv .3gp .mxf .nut "
    ".dv .y4m .gif .mj2 .mjpg .mjpeg .h264 .h265 .hevc .ser"
)
_FORMATS = {
    **dict.fromkeys([".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"], "tiff"),
    **dict.fromkeys(_MOVIES.split(), "movie"),
    ".zarr": "zarr",
    ".npy": "npy",
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".he5", ".nxs"], "hdf5"),
    ".mat": "matlab",
    **dict.fromkeys([".cine", ".seq", ".spe"], "cameras"),
    ".nd2": "nd2",
    ".czi": "czi",
    ".lif": "lif",
}
VIDEO_SUFFIXES = tuple(_FORMATS)
"""In lower case. A folder of frames has none."""

FRAME_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm")
LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in gray."""

_CONVERT = (
    "Convert it to OME-TIFF: open it in Fiji with Bio-Formats and save it, or run Bio-Formats' "
    "bfconvert on it. The camera's own program can usually export a TIFF stack too."
)
_CONVERSIONS = {
    ".npz": "Save its one array of frames with numpy.save.",
    ".zip": "Unpack it, and give the video or the folder inside.",
    **dict.fromkeys(
        [".raw", ".bin", ".dat", ".mraw", ".yuv"],
        "Bare pixels do not state their size. In Fiji, use File > Import > Raw and save a TIFF; "
        "in Python, give a numpy.memmap of the right shape and type.",
    ),
}
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")


@dataclass(frozen=True, eq=False)
class Stack:
    """All the planes of an image, not yet read."""

    data: Sliceable
    axes: str = ""
    """A letter an axis: T, Z, C, P (position), Y, X, S (RGB or RGBA), or Q or I if unknown.

    If empty, it is guessed from the shape.
    """
    calibration: Calibration = field(default_factory=Calibration)
    notes: tuple[str, ...] = ()
    source: str = ""
    """The path, or a name for messages."""
    times: Floats | None = None
    """A time stamp in s, or NaN, for each index of T or of the axis that stands in for it."""
    on_disk: bool = False
    """Whether `data` pickles to little more than a path."""
    series: int | None = None
    stated_interval: float | None = None
    """The frame interval in the file's header, which `times` may have overruled."""
    exposures: tuple[float | None, ...] = ()
    """The camera's exposure time in s, for each index of C or once for all."""
    requested: bool = False
    """Whether the stated interval is only what the camera was asked for."""

    def __post_init__(self) -> None:
        shape, dtype = tuple(self.data.shape), np.dtype(self.data.dtype)
        if dtype.kind not in "buif":
            fix = "its magnitude or its real part" if dtype.kind == "c" else "an array of numbers"
            kind = "complex" if dtype.kind == "c" else f"not numbers ({dtype})"
            raise InputError(f"The pixels of {self.name} are {kind}. Give {fix}.")
        if len(shape) < 2 or not all(size > 0 for size in shape):
            raise InputError(f"The shape of {self.name} is {shape}. Give frames as (t, y, x).")
        object.__setattr__(self, "axes", self.axes.upper() or guess_axes(shape))
        if len(self.axes) != len(shape):
            raise InputError(f"The axes {self.axes} do not fit {shape}. Give a letter an axis.")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.data.shape))

    @property
    def name(self) -> str:
        return Path(self.source).name or "the video"

    @property
    def chunks(self) -> tuple[int, ...]:
        """The extent along each axis of the pieces in which `data` is stored."""
        sizes = getattr(self.data, "chunksize", None) or getattr(self.data, "chunks", None)
        if isinstance(sizes, tuple) and all(isinstance(size, int) for size in sizes):
            return sizes
        return tuple(
            n if name in "YXS" else 1 for name, n in zip(self.axes, self.shape, strict=True)
        )

    def to_dask(self) -> "da.Array":
        """`data` as a lazy dask array, as for a napari layer."""
        import dask.array as da

        if isinstance(self.data, da.Array):
            return self.data
        meta = np.empty((0,) * len(self.shape), self.data.dtype)
        name = f"stack-{uuid4().hex}"
        return da.from_array(self.data, self.chunks, name=name, fancy=False, meta=meta)


StackLike: TypeAlias = Union[str, PathLike[str], Stack, Sliceable, Sequence[Sliceable], "Group"]


def open_stack(path: str | PathLike[str], series: int | None = None) -> Stack:
    """Open a file, a zarr store or a folder of frames, without reading its pixels."""
    file = _located(path)
    stack = read_stack(file, series)
    if file.is_file() and len(parts := _module("parts").siblings(file)) > 1:
        note = (
            f"{file.name} is one of {len(parts)} parts of a recording, by their names. To analyse "
            "them as one, give their folder."
        )
        stack = replace(stack, notes=(*stack.notes, note))
    return _with_timing(replace(stack, source=str(path), on_disk=True, series=series), "file")


def read_stack(path: Path, series: int | None) -> Stack:
    """As its reader gives it, with the timing not yet judged."""
    with reading(path):
        return replace(_format(path).read(path, series), source=str(path))


def video_files(path: str | PathLike[str]) -> list[Path]:
    """Every file whose change could change the video at `path`, as absolute paths in order.

    Those are the files in a folder or store, or a file and the others of its set.
    """
    home = _located(path)
    if home.is_dir():
        return sorted(file for file in home.rglob("*") if file.is_file())
    found = {home}
    if _FORMATS.get(home.suffix.lower()) == "tiff":
        with suppress(InputError), reading(home):  # The analysis will say what is wrong.
            found |= _format(home).linked(home)
    return sorted(found)


def as_stack(source: StackLike, series: int | None = None) -> Stack:
    """A Stack from a path, an array, a list of frames or a Stack."""
    if isinstance(source, Stack):
        if source.on_disk and series is not None and series != (source.series or 0):
            raise InputError(f"{source.name} was opened at another series. Give its path instead.")
        return source
    if isinstance(source, str | PathLike):
        return open_stack(source, series)
    if series:
        raise InputError(f"An array has no series {series}. Leave the setting series unset.")
    if hasattr(source, "dims") and hasattr(source, "coords"):
        from napari_mfaiuq.video.formats.labelled import from_xarray

        return _with_timing(from_xarray(cast("DataArray", source)), "array")
    if (zarr := sys.modules.get("zarr")) and isinstance(source, zarr.Array | zarr.Group):
        from napari_mfaiuq.video.formats.zarr import from_node

        return _with_timing(from_node(source, series, "the zarr group"), "file")
    if isinstance(source, list | tuple):
        return Stack(_joined(cast(Sequence[Pixels], source)))
    if not _is_sliceable(source):
        raise InputError(
            f"A {type(source).__name__} is not a video. Give a path, or an array as (t, y, x)."
        )
    try:
        np.dtype(source.dtype)
    except TypeError:
        source = np.asarray(source)
    return Stack(source)


def _is_sliceable(source: object) -> TypeGuard[Sliceable]:
    return all(hasattr(source, name) for name in ("shape", "dtype", "__getitem__"))


def _with_timing(stack: Stack, source: str) -> Stack:
    calibration, notes = timed(stack.calibration, stack.times, source, stack.requested)
    return replace(
        stack,
        calibration=calibration,
        notes=(*stack.notes, *notes),
        stated_interval=stack.calibration.frame_interval,
    )


def _joined(frames: Sequence[Pixels]) -> Pixels:
    if not frames or any(isinstance(frame, str | PathLike) for frame in frames):
        raise InputError(
            "The list holds no frames. Give a list of arrays, or the path of one video or of a "
            "folder of frames. For several videos, use analyze_many."
        )
    try:
        return (np.ma.stack if any(map(np.ma.isMaskedArray, frames)) else np.stack)(frames)
    except ValueError as error:
        raise InputError(
            "The frames in the list differ in size. Crop them to one size or, of a multiscale "
            "image, give the first level."
        ) from error


def _located(path: str | PathLike[str]) -> Path:
    """Absolute, so that it means the same to a worker in another folder."""
    if path == "":
        raise InputError("The path is empty. Give a video file or a folder of frames.")
    return Path(path).absolute()


def _format(path: Path) -> ModuleType:
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir():
        is_zarr = suffix == ".zarr" or any((path / mark).exists() for mark in _ZARR_MARKS)
        name = "zarr" if is_zarr else "folder"
    elif not path.stat().st_size:
        raise InputError(f"{path.name} is empty (0 bytes). Copy or export it again.")
    elif suffix in _FORMATS:
        name = _FORMATS[suffix]
    elif suffix in FRAME_SUFFIXES:
        raise InputError(f"{path.name} is a single image. Give the folder that holds the frames.")
    elif suffix not in _CONVERSIONS and _module("movie").is_movie(path):
        name = "movie"
    else:
        raise InputError(
            f"{path.name} is not in a known video format. {_CONVERSIONS.get(suffix, _CONVERT)}"
        )
    return _module(name)


def _module(name: str) -> ModuleType:
    return import_module(f"napari_mfaiuq.video.formats.{name}")

"""TIFF of every kind. tifffile finds the planes, and they are read without keeping it open."""

import logging
import math
import struct
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.formats import tiff_metadata
from napari_mfaiuq.io.formats.faults import check_size, damaged
from napari_mfaiuq.io.formats.planes import (
    FileArray,
    Planes,
    Reader,
    choose_series,
    raw_reader,
    read_into,
    sizes_label,
)
from napari_mfaiuq.io.stack import Stack

_MICRO_MANAGER_HEADER = 162
"""Bytes from the start of a page to its pixels."""


class _Series(NamedTuple):
    number: int
    key: Any
    """The page that the others resemble."""
    axes: str
    shape: tuple[int, ...]
    pages: list[Any]
    """Empty if the planes lie back to back."""
    reader: Reader
    notes: tuple[str, ...]


def read(path: Path, series: int | None) -> Stack:
    with opened(path) as tiff:
        _check_chain(tiff, path)
        loose = _loose_pages(tiff)
        found = _from_pages(loose, path, series) if loose else _described(tiff, path, series)
        key, axes, shape, notes = found.key, found.axes, found.shape, found.notes
        split = max(i for i in range(len(shape) - 1) if math.prod(shape[i:]) == key.size)
        calibration = tiff_metadata.calibration(tiff, found.number)
        times = tiff_metadata.times(tiff, found.number, axes, shape[:split], found.pages)
        exposures = tiff_metadata.exposures(tiff, found.number)
        if key.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            notes += ("The file has a colour palette. Its indices were taken as brightness.",)
    data = FileArray(path, series, shape[:split], shape[split:], key.dtype, found.reader)
    # tifffile has no names for the axes of an array whose shape differs from that of its pages.
    axes = axes if set(axes) != {"Q"} else ""
    return Stack(data, axes, calibration, notes, str(path), times, exposures=exposures)


def linked(path: Path) -> set[Path]:
    """The files that hold the planes of any of its series."""
    with opened(path) as tiff:
        if not (tiff.is_ome or tiff.is_micromanager):
            return {path}
        pages = (page for each in tiff.series for page in each if page is not None)
        return {path.with_name(page.parent.filehandle.name) for page in pages}


def _described(tiff: Any, path: Path, series: int | None) -> _Series:
    """One of the series that the file's metadata describes."""
    labels = [sizes_label(each.axes, each.shape) for each in tiff.series]
    is_video = [each.size > each.keyframe.size for each in tiff.series]
    number, notes = choose_series(path.name, series, labels, is_video)
    chosen = tiff.series[number]
    key = chosen.keyframe
    notes += _check_count(tiff, path)
    pages = []
    if chosen.dataoffset is not None and not chosen.is_multifile:
        home = Path(key.parent.filehandle.path)
        check_size(home, chosen.dataoffset + chosen.nbytes)
        reader = raw_reader(home, chosen.dataoffset, key.shape, _stored_type(key))
    else:
        pages = list(chosen)
        if len(pages) < (announced := chosen.size // key.size):
            raise _too_few(path, len(pages), announced)
        # tifffile assumes where a Micro-Manager page has its pixels, and other writers differ.
        if chosen.kind == "mmstack" and key.dataoffsets[0] != key.offset + _MICRO_MANAGER_HEADER:
            pages = [page and tiff_metadata.parsed(page) for page in pages]
        reader = _page_reader(path, pages)
        if absent := sum(page is None for page in pages):
            notes += (f"The file lacks {absent} of its {len(pages)} planes.",)
    axes = chosen.axes.replace("R", "P") if chosen.kind == "mmstack" else chosen.axes
    return _Series(number, key, axes, chosen.shape, pages, reader, notes)


def _from_pages(pages: list[Any], path: Path, series: int | None) -> _Series:
    """Pages of one size and type are a series. tifffile would compare only a few of them."""
    kinds = defaultdict(list)
    for place, page in enumerate(pages):
        kinds[page.shape, page.dtype].append(place)
    groups = list(kinds.values())
    labels = [
        f"{len(places)} page(s) of {shape} {dtype}" for (shape, dtype), places in kinds.items()
    ]
    number, notes = choose_series(path.name, series, labels, [len(each) > 1 for each in groups])
    steps = np.diff(groups[number])
    if len(gaps := np.flatnonzero(steps > steps.min(initial=len(pages)))):
        notes += (
            f"Pages of another size or type lie between the frames, the first after frame "
            f"{gaps[0]}. If they stand for frames, leaving them out distorts the MSD: choose a "
            "frame range without them.",
        )
    pages = [pages[place] for place in groups[number]]
    key = pages[0]
    shape = (len(pages), *key.shape)
    return _Series(number, key, "I" + key.axes, shape, pages, _page_reader(path, pages), notes)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open it quietly: the faults that tifffile logs are checked for here, and raised."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    tifffile.logger().addFilter(from_elsewhere)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(from_elsewhere)


def _check_chain(tiff: Any, path: Path) -> None:
    """Each page points to the next, and the last to 0. tifffile stops early without raising."""
    count = len(tiff.pages)
    if count:
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
        if (
            len(pointer) == tiff.tiff.offsetsize
            and not struct.unpack(tiff.tiff.offsetformat, pointer)[0]
        ):
            return
    raise damaged(path, f"its list of frames breaks off after {count}")


def promised(tiff: Any) -> int:
    """The number of pages that the first page's description announces, or 0."""
    first = tiff.pages.first
    if tiff.is_imagej and not tiff.is_ome:
        return int(tiff.imagej_metadata.get("images", 1))
    return math.prod(tiff_metadata.described(first).get("shape", [0])) // first.size


def _too_few(path: Path, found: int, announced: int) -> InputError:
    return damaged(path, f"it holds {found} of the {announced} frames that it announces")


def _check_count(tiff: Any, path: Path) -> tuple[str, ...]:
    if tiff.is_ome or tiff.is_micromanager:
        return ()
    found = tiff.series[0].size // tiff.series[0].keyframe.size
    if found < promised(tiff):
        raise _too_few(path, found, promised(tiff))
    if tiff.is_imagej and len(tiff.series) == 1 and len(tiff.pages) > found:
        return (f"The file has {len(tiff.pages)} pages, but describes only the {found} used.",)
    return ()


def _loose_pages(tiff: Any) -> list[Any]:
    """The frames of a file written page by page, where nothing says that they belong together."""
    structured = tiff.is_ome or tiff.is_micromanager or tiff.is_lsm or tiff.is_stk
    if structured or tiff.is_fluoview or len(tiff.pages) < 2 or promised(tiff) > 1:
        return []
    pages = [page.aspage() for page in tiff.pages]
    pages = [page for page in pages if not page.is_reduced]
    if any(math.prod(tiff_metadata.described(p).get("shape", [0])) > p.size for p in pages):
        return []
    return pages if len(pages) > 1 else []


def _stored_type(key: Any) -> np.dtype[Any]:
    return key.dtype.newbyteorder(key.parent.byteorder)


class _Coding:
    """How the pages that share a key frame are stored."""

    def __init__(self, key: Any) -> None:
        self.path = Path(key.parent.filehandle.path)
        self.shape, self.dtype = key.shaped, _stored_type(key)
        self.plain = key.is_final
        self.decode = None if self.plain else key.decode
        self.options = {"jpegtables": key.jpegtables, "jpegheader": key.jpegheader}

    def read(self, file: Any, offsets: Sequence[int], counts: Sequence[int]) -> NDArray[Any]:
        plane = np.empty(self.shape, self.dtype)
        if self.decode is None:
            flat, filled = plane.reshape(-1).view(np.uint8), 0
            for offset, count in zip(offsets, counts, strict=True):
                read_into(file, offset, flat[filled : filled + count])
                filled += count
            if filled < plane.nbytes:
                raise damaged(self.path, "a frame is incomplete")
            return plane
        for index, (offset, count) in enumerate(zip(offsets, counts, strict=True)):
            read_into(file, offset, packed := np.empty(count, np.uint8))
            piece, (sample, z, y, x, _), size = self.decode(
                packed.tobytes() or None, index, **self.options
            )
            target = plane[sample, z : z + size[0], y : y + size[1], x : x + size[2]]
            target[...] = 0 if piece is None else piece[tuple(map(slice, target.shape))]
        return plane


def _page_reader(path: Path, pages: list[Any]) -> Reader:
    codings: dict[tuple[int, int, Any], _Coding] = {}
    places: list[tuple[_Coding, Sequence[int], Sequence[int]] | None] = []
    ends: Counter[Path] = Counter()
    for number, page in enumerate(pages):
        if page is None:
            places.append(None)
            continue
        key, offsets, counts = page.keyframe, page.dataoffsets, page.databytecounts
        if len(offsets) != len(counts) or len(offsets) < math.prod(key.chunked) or not any(counts):
            raise damaged(path, f"the pixels of plane {number} are missing")
        kind = id(key.parent), key.hash, key.jpegtables
        coding = codings.get(kind) or codings.setdefault(kind, _Coding(key))
        places.append((coding, offsets, counts))
        ends[coding.path] = max(ends[coding.path], offsets[-1] + counts[-1])
    for home, end in ends.items():
        check_size(home, end)

    def planes(numbers: Sequence[int]) -> Planes:
        with ExitStack() as files:
            current = None
            for number in numbers:
                if (place := places[number]) is None:
                    raise InputError(
                        f"Plane {number} of {path.name} is missing: the recording was cut short, "
                        "or one of its files is not in the folder. Add that file, or stop before "
                        "the gap with the setting stop."
                    )
                coding, offsets, counts = place
                if coding.path != current:
                    files.close()
                    current, file = coding.path, files.enter_context(coding.path.open("rb"))
                yield coding.read(file, offsets, counts)

    return planes

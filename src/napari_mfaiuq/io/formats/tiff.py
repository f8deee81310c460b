"""TIFF of every kind. tifffile finds the planes, and they are read without keeping it open."""

import logging
import math
import struct
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.formats import tiff_metadata
from napari_mfaiuq.io.formats.planes import (
    FileArray,
    Planes,
    Reader,
    check_size,
    choose_series,
    damaged,
    raw_reader,
    read_into,
    sizes_label,
)
from napari_mfaiuq.io.stack import Stack


def read(path: Path, series: int | None) -> Stack:
    with opened(path) as tiff:
        _check_chain(tiff, path)
        if pages := _loose_pages(tiff, path):
            index, notes = choose_series(path.name, series)
            key = pages[0]
            axes, shape = "I" + key.axes, (len(pages), *key.shape)
            reader = _page_reader(path, pages)
        else:
            found = tiff.series
            labels = [sizes_label(each.axes, each.shape) for each in found]
            is_video = [each.size > each.keyframe.size for each in found]
            index, notes = choose_series(path.name, series, labels, is_video)
            chosen = found[index]
            key, axes, shape = chosen.keyframe, chosen.axes, chosen.shape
            notes += _check_count(tiff, path)
            if chosen.dataoffset is not None and not chosen.is_multifile:
                home = Path(key.parent.filehandle.path)
                check_size(home, chosen.dataoffset + chosen.nbytes)
                reader = raw_reader(home, chosen.dataoffset, key.shape, _stored_type(key))
            else:
                pages = list(chosen)
                reader = _page_reader(path, pages)
                if absent := sum(page is None for page in pages):
                    notes += (f"The file lacks {absent} of its {len(pages)} planes.",)
        split = max(
            i
            for i in range(len(shape))
            if math.prod(shape[i:]) == key.size and (len(shape) - i >= 2)
        )
        calibration = tiff_metadata.calibration(tiff, index)
        times = tiff_metadata.times(tiff, index, axes, shape[:split], pages)
        if key.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            notes += ("The file has a colour palette. Its indices were taken as brightness.",)
    data = FileArray(path, series, shape[:split], shape[split:], key.dtype, reader)
    # tifffile has no names for the axes of an array whose shape differs from that of its pages.
    return Stack(data, axes if set(axes) != {"Q"} else "", calibration, notes, str(path), times)


def header_calibration(path: Path) -> Calibration | None:
    """None for the kinds whose calibration depends on the series or on time stamps."""
    with opened(path) as tiff:
        if tiff.is_ome or tiff.is_micromanager or tiff.is_stk or tiff.is_lsm:
            return None
        return tiff_metadata.calibration(tiff, 0)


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


def _check_count(tiff: Any, path: Path) -> tuple[str, ...]:
    if tiff.is_ome or tiff.is_micromanager:
        return ()
    found = tiff.series[0].size // tiff.series[0].keyframe.size
    if found < promised(tiff):
        raise damaged(path, f"it holds {found} of the {promised(tiff)} frames that it announces")
    if tiff.is_imagej and len(tiff.series) == 1 and len(tiff.pages) > found:
        return (f"The file has {len(tiff.pages)} pages, but describes only the {found} used.",)
    return ()


def _loose_pages(tiff: Any, path: Path) -> list[Any]:
    """The frames of a file written page by page, where nothing says that they belong together."""
    structured = tiff.is_ome or tiff.is_micromanager or tiff.is_lsm or tiff.is_stk
    if structured or tiff.is_fluoview or len(tiff.pages) < 2 or promised(tiff) > 1:
        return []
    pages = [page.aspage() for page in tiff.pages]
    pages = [page for page in pages if not page.is_reduced]
    if any(math.prod(tiff_metadata.described(p).get("shape", [0])) > p.size for p in pages):
        return []
    kinds = Counter((page.shape, page.dtype) for page in pages)
    # Pages of several sizes are offered as series.
    return pages if len(kinds) == 1 and len(pages) > 1 else []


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

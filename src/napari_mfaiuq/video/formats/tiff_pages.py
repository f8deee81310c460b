"""The pixels of a TIFF's pages, read without keeping its files open."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from io import BufferedReader
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
from tifffile import TiffFrame, TiffPage

from napari_mfaiuq.core.arrays import Pixels, PixelType
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.video.formats.faults import check_size, damaged
from napari_mfaiuq.video.formats.planes import Planes, Reader, read_into

Pages: TypeAlias = Sequence[TiffPage | TiffFrame | None]
"""None stands for a page that is missing."""


def stored_type(key: TiffPage) -> PixelType:
    return cast(PixelType, key.dtype).newbyteorder(key.parent.byteorder)


class _Coding:
    """How the pages that share a key frame are stored."""

    def __init__(self, key: TiffPage) -> None:
        self.path = Path(key.parent.filehandle.path)
        self.shape, self.dtype = key.shaped, stored_type(key)
        self.plain = key.is_final
        self.decode = None if self.plain else key.decode
        self.options = {"jpegtables": key.jpegtables, "jpegheader": key.jpegheader}

    def read(self, file: BufferedReader, offsets: Sequence[int], counts: Sequence[int]) -> Pixels:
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


def page_reader(path: Path, pages: Pages) -> Reader:
    codings: dict[tuple[int, int, bytes | None], _Coding] = {}
    places: list[tuple[_Coding, Sequence[int], Sequence[int]] | None] = []
    ends: Counter[Path] = Counter()
    for number, page in enumerate(pages):
        if page is None:
            places.append(None)
            continue
        key, offsets, counts = cast(TiffPage, page.keyframe), page.dataoffsets, page.databytecounts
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
                        "or one of its files is not in the folder. Add that file, or choose "
                        "another plane or frame range."
                    )
                coding, offsets, counts = place
                if coding.path != current:
                    files.close()
                    current, file = coding.path, files.enter_context(coding.path.open("rb"))
                yield coding.read(file, offsets, counts)

    return planes

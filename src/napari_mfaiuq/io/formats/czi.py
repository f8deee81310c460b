"""Zeiss's CZI, through the package czifile."""

import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError, require
from napari_mfaiuq.io.formats.planes import (
    FileArray,
    Planes,
    calibrated,
    choose_series,
    damaged,
    sizes_label,
)
from napari_mfaiuq.io.stack import Stack
from napari_mfaiuq.io.units import to_micrometres, to_seconds


def read(path: Path, series: int | None) -> Stack:
    czifile = require("czifile", extra="czi", purpose="Reading CZI")
    with czifile.CziFile(path) as file:
        scenes: dict[int, list[Any]] = {}
        for block in file.filtered_subblock_directory:
            # Blocks stored smaller than they are shown belong to a pyramid.
            if not block.pyramid_type:
                scenes.setdefault(_starts(block).get("S", 0), []).append(block)
        if not scenes:
            raise damaged(path, "it has no frames")
        found = [scenes[scene] for scene in sorted(scenes)]
        labels = [sizes_label(*_grid(blocks)[:2]) for blocks in found]
        index, notes = choose_series(path.name, series, labels)
        axes, leading, blocks = _grid(found[index])
        if len(blocks) < len(found[index]) or len({b.stored_shape for b in blocks.values()}) > 1:
            raise InputError(
                f"{path.name} is a mosaic or a line scan. Export one tile as OME-TIFF."
            )
        first = _pixels(found[index][0])
        calibration = _calibration(file.metadata())
        times = _times(file, leading[axes.index("T")]) if "T" in axes else None
        handle = file._fh
    lock = threading.Lock()

    def planes(numbers: Sequence[int]) -> Planes:
        with lock:
            handle.open()
            try:
                for number in numbers:
                    if number not in blocks:
                        raise damaged(path, f"plane {number} is missing")
                    yield _pixels(blocks[number])
            finally:
                handle.close()

    data = FileArray(path, series, leading, first.shape, first.dtype, planes)
    return Stack(data, axes + "YXS"[: first.ndim], calibration, notes, str(path), times)


def _starts(block: Any) -> dict[str, int]:
    return dict(zip(block.axes, map(int, block.start), strict=True))


def _grid(blocks: list[Any]) -> tuple[str, tuple[int, ...], dict[int, Any]]:
    """The axes along which the blocks lie, their sizes, and the blocks by plane number."""
    starts = [_starts(block) for block in blocks]
    spans = {
        name: range(min(at[name] for at in starts), max(at[name] for at in starts) + 1)
        for name in starts[0]
        if name not in "SYX0"
    }
    spans = {name: span for name, span in spans.items() if len(span) > 1}
    sizes = tuple(map(len, spans.values()))
    steps = {name: math.prod(sizes[i + 1 :]) for i, name in enumerate(spans)}
    numbers = (sum(spans[name].index(at[name]) * steps[name] for name in spans) for at in starts)
    return "".join(spans), sizes, dict(zip(numbers, blocks, strict=True))


def _pixels(block: Any) -> Any:
    image = block.data_segment().data(resize=False)
    height, width = (block.stored_shape[block.axes.index(name)] for name in "YX")
    image = image.reshape(height, width, block.stored_shape[-1])
    return image[..., 0] if image.shape[-1] == 1 else image


def _calibration(xml: str | None) -> Calibration:
    root = ElementTree.fromstring(xml or "<none/>")
    width, height = (
        to_micrometres(root.findtext(f".//Scaling/Items/Distance[@Id='{name}']/Value"), "m")
        for name in "XY"
    )
    interval = root.findtext(".//Dimensions/T/Positions/Interval/Increment")
    return calibrated(width, height, to_seconds(interval, "s"))


def _times(file: Any, count: int) -> Floats | None:
    for entry in file.attachment_directory:
        if entry.name == "TimeStamps":
            stamps = np.asarray(entry.data_segment().data(), float)
            return stamps if len(stamps) == count else None
    return None

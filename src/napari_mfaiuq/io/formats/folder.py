"""A folder of numbered frames."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.axes import letter
from napari_mfaiuq.io.formats import tiff, tiff_metadata
from napari_mfaiuq.io.formats.faults import check_size, reading
from napari_mfaiuq.io.formats.planes import FileArray, Planes, choose_series
from napari_mfaiuq.io.stack import FRAME_SUFFIXES, Stack

_DIGITS = re.compile(r"\d+")
_TIFF = (".tif", ".tiff")


def read(path: Path, series: int | None) -> Stack:
    images = sorted(
        file
        for file in path.iterdir()
        if file.suffix.lower() in FRAME_SUFFIXES and file.name[0] != "." and not file.is_dir()
    )
    if images and (whole := _linked_tiff(images, series)):
        return whole
    choose_series(path.name, series)
    files, notes = _frames_among(images, path)
    axes, leading = _numbering(files, notes)
    first = _image(files[0])

    def planes(numbers: Sequence[int]) -> Planes:
        for number in numbers:
            image = _image(files[number])
            if (image.shape, image.dtype) != (first.shape, first.dtype):
                raise InputError(
                    f"The frames in {path.name} differ: {_described(files[0], first)}, but "
                    f"{_described(files[number], image)}. Move those that do not belong elsewhere."
                )
            yield image

    list(planes([1, len(files) - 1]))
    calibration = Calibration()
    if files[0].suffix.lower() in _TIFF:
        with tiff.opened(files[0]) as file:
            calibration = tiff_metadata.calibration(file, 0)
    data = FileArray(path, series, leading, first.shape, first.dtype, planes)
    return Stack(data, axes + "YXS"[: first.ndim], calibration, tuple(notes), str(path))


def _linked_tiff(images: list[Path], series: int | None) -> Stack | None:
    """Micro-Manager and OME split one video over files that name each other."""
    if not all(image.name.lower().endswith((".ome.tif", ".ome.tiff")) for image in images):
        return None
    with reading(images[0]), tiff.opened(images[0]) as file:
        pages = (page for each in file.series for page in each if page is not None)
        linked = {Path(page.parent.filehandle.path).name for page in pages}
    if linked != {image.name for image in images}:
        return None
    return replace(tiff.read(images[0], series), source=str(images[0].parent))


def _numbers(file: Path) -> tuple[int, ...]:
    return tuple(map(int, _DIGITS.findall(file.stem)))


def _frames_among(images: list[Path], folder: Path) -> tuple[list[Path], list[str]]:
    """The largest set of names that differ only in their numbers, in natural order."""
    by_pattern = defaultdict(list)
    for image in images:
        by_pattern[_DIGITS.sub("#", image.name.lower())].append(image)
    sets = sorted(by_pattern.values(), key=len, reverse=True)
    if not sets or len(sets[0]) < 2:
        raise InputError(
            f"The folder {folder.name} has no series of numbered images, such as frame_1.png and "
            f"frame_2.png. Give a video file, or a folder of {', '.join(FRAME_SUFFIXES)} frames."
        )
    files, strays = sets[0], [file for others in sets[1:] for file in others]
    if len(strays) >= max(min(3, len(files)), len(files) / 2):
        listing = ", ".join(f"{len(each)} like {each[0].name}" for each in sets[:4])
        raise InputError(
            f"The folder {folder.name} holds several series of images ({listing}). Put each video "
            "in a folder of its own."
        )
    notes = []
    if strays:
        notes.append(f"Left out {len(strays)} image(s) named otherwise, such as {strays[0].name}.")
    return sorted(files, key=_numbers), notes


def _numbering(files: list[Path], notes: list[str]) -> tuple[str, tuple[int, ...]]:
    """The axes that the numbers in the names count along, and their sizes."""
    rows = [_numbers(file) for file in files]
    for i in range(1, len(rows)):
        if rows[i] == rows[i - 1]:
            raise InputError(
                f"{files[i - 1].name} and {files[i].name} have the same number. Remove one."
            )
    labels = re.findall(r"([a-z]*)[-_ =]?\d+", files[0].stem.lower())
    fields = [
        (letter(labels[i]), sorted(set(each))) for i, each in enumerate(zip(*rows, strict=True))
    ]
    fields = [(name if name in "TCZP" else "Q", values) for name, values in fields if values[1:]]
    axes, sizes = "".join(name for name, _ in fields), tuple(len(values) for _, values in fields)
    if math.prod(sizes) == len(files):
        for _, values in fields:
            notes.extend(_gaps(values))
        return axes if axes != "Q" else "T", sizes
    if set(axes) & set("CZP") or (len(files) not in sizes and math.prod(sizes) < 1.1 * len(files)):
        raise InputError(
            f"The names from {files[0].name} to {files[-1].name} count along several axes, and "
            "some of the images are missing. Put the frames of one plane in a folder of their own."
        )
    if sizes[0] == len(files):
        notes.extend(_gaps(fields[0][1]))
    else:
        notes.append(
            f"Several numbers change in the names from {files[0].name} to {files[-1].name}. They "
            "were sorted from left to right: check that this is the order in time."
        )
    return "T", (len(files),)


def _gaps(numbers: list[int]) -> list[str]:
    steps = np.diff(np.array(numbers, object))
    usual = sorted(steps)[(len(steps) - 1) // 2]
    gaps = np.flatnonzero(steps >= 1.5 * usual)
    if not len(gaps):
        return []
    return [
        f"The numbering of the files has {len(gaps)} gap(s), the first from {numbers[gaps[0]]} to "
        f"{numbers[gaps[0] + 1]} (after frame {gaps[0]}). The frames are taken as evenly spaced, "
        "which distorts the MSD. Choose a frame range without a gap."
    ]


def _described(file: Path, image: NDArray[Any]) -> str:
    return f"{file.name} is {'×'.join(map(str, image.shape))} {image.dtype}"


def _image(file: Path) -> NDArray[Any]:
    """As (y, x) or (y, x, colour)."""
    with reading(file):
        if file.suffix.lower() in _TIFF:
            image = _tiff_image(file)
        elif file.suffix.lower() == ".png":
            # Pillow would cut 16-bit colour to 8 bits.
            with reading(file, ValueError):
                image = imagecodecs.png_decode(file.read_bytes())
        else:
            from PIL import Image

            with Image.open(file) as opened:
                image = np.asarray(opened.convert("RGB") if opened.mode == "P" else opened)
    return image[..., 0] if image.ndim == 3 and image.shape[2] < 3 else image


def _tiff_image(file: Path) -> NDArray[Any]:
    with tiff.opened(file) as opened:
        page = opened.pages.first
        if tiff.promised(opened) > 1 or any(not p.aspage().is_reduced for p in opened.pages[1:3]):
            raise InputError(
                f"{file.name} holds several frames itself, so its folder is not a folder of "
                "frames. Give the file, or each of the files."
            )
        check_size(file, page.dataoffsets[-1] + page.databytecounts[-1])
        image = page.asarray(maxworkers=1)
        return np.moveaxis(image, 0, -1) if page.axes[0] == "S" else image

"""Masks and labels, from arrays or files, as (y, x) images of the whole original frame."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import tifffile
from numpy.typing import ArrayLike
from PIL import Image

from napari_mfaiuq.core.arrays import Bools, Ints
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.files.results import is_result, load
from napari_mfaiuq.video.formats.faults import reading

MaskLike: TypeAlias = ArrayLike | str | PathLike[str]
Label: TypeAlias = int | str
LabelsLike: TypeAlias = (
    MaskLike | Mapping[int, MaskLike] | Mapping[str, MaskLike] | Mapping[Label, MaskLike]
)

_PICTURES = (".png", ".bmp", ".gif", ".pgm", ".pbm")
MASK_SUFFIXES = (".tif", ".tiff", *_PICTURES, ".npy", ".mfaiuq")


def read_mask(source: MaskLike) -> Bools:
    """True wherever the image is not 0."""
    return _image(source, "mask") != 0


def read_labels(source: LabelsLike) -> dict[Label, Bools]:
    """The mask of each label but 0, in order. Masks that are given by name may overlap."""
    if isinstance(source, Mapping):
        if not source:
            raise InputError("There are no regions. Give at least one name with its mask.")
        return {name: read_mask(mask) for name, mask in source.items()}
    image = _image(source, "label image")
    labels = np.unique(image[image != 0]).tolist()
    if len(labels) > image.size / 256:
        raise InputError(
            f"The label image has {len(labels)} different values, too many for regions of a "
            "useful size. Give an image with one whole number for each region, and 0 elsewhere."
        )
    return {label: image == label for label in labels}


def _image(source: MaskLike, noun: str) -> Ints:
    values = _read(Path(source).expanduser()) if isinstance(source, str | PathLike) else source
    try:
        image = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
    except ValueError as error:
        raise InputError(f"The {noun} is not an image ({error}). Give a (y, x) array.") from error
    if image.dtype.kind not in "buif" or image.ndim < 2:
        raise InputError(
            f"The {noun} is not an image: it has the shape {image.shape} and the type "
            f"{image.dtype}. Give a (y, x) array of booleans or whole numbers, or a file."
        )
    if image.dtype.kind == "f" and not (np.isfinite(image) & (image == np.rint(image))).all():
        raise InputError(
            f"The {noun} has values that are not whole numbers. Threshold it, so that it is 0 "
            "outside."
        )
    if not image.any():
        raise InputError(f"The {noun} is empty: every pixel is 0. Mark the pixels to analyse.")
    if image.ndim == 3 and image.shape[-1] in (3, 4):
        image = _uncoloured(image, noun)
    # A region is often painted on one frame of a stack.
    first, *others = (plane for plane in image.reshape(-1, *image.shape[-2:]) if plane.any())
    if not all(np.array_equal(first, plane) for plane in others):
        raise InputError(
            f"The {noun} of shape {image.shape} differs between its planes, but a region must "
            "stay the same in every frame. Give one (y, x) plane."
        )
    return first.astype(np.int64)


def _uncoloured(image: Ints, noun: str) -> Ints:
    """Gray as it is, and a colour as its 0xRRGGBB. What is transparent is outside."""
    red, green, blue = np.moveaxis(image[..., :3].astype(np.int64), -1, 0)
    gray = np.array_equal(red, green) and np.array_equal(red, blue)
    values = red if gray else red << 16 | green << 8 | blue
    if image.shape[-1] == 4 and not image[..., 3].all():
        values = np.where(image[..., 3] > 0, np.maximum(values, 1), 0)
    if not values.any():
        raise InputError(f"The {noun} is all black. Mark the pixels to analyse in another colour.")
    return values


def _read(path: Path) -> ArrayLike:
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path of the mask or the labels.")
    if is_result(path):
        if (mask := load(path).mask) is None:
            raise InputError(f"The result {path} has no mask: it is of a whole rectangle.")
        return mask
    if suffix not in MASK_SUFFIXES:
        lossy = "JPEG blurs its edges. " * (suffix in (".jpg", ".jpeg"))
        raise InputError(
            f"{path.name} cannot be read as a mask. {lossy}Save it as TIFF, PNG or .npy. In Fiji, "
            "turn a selection into an image with Edit > Selection > Create Mask."
        )
    with reading(path, OSError, ValueError, EOFError):
        if suffix == ".npy":
            return np.asarray(np.load(path, allow_pickle=False))
        if suffix not in _PICTURES:
            return tifffile.imread(path)
        with Image.open(path) as picture:
            # A palette's indices are the labels.
            return np.array(picture.convert("RGBA") if picture.mode == "LA" else picture)

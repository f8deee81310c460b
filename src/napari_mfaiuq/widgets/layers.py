"""What every kind of layer needs: its steps in physical units, and how to lie over another."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_mfaiuq.io.units import to_micrometres, to_seconds

LayerData = tuple[Any, dict[str, Any], str]
"""What napari makes a layer from: its data, its keyword arguments and its type."""

_SAMPLED_PIXELS = 30_000


class Step(NamedTuple):
    """The distance from one index of an axis to the next."""

    world: float
    """As drawn, whatever the unit."""
    micrometres: float | None
    seconds: float | None


def steps(layer: Any) -> list[Step]:
    """The step of each axis. Unlike `layer.scale`, it includes the affine transform."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    moved = np.array([layer.data_to_world(unit) for unit in np.eye(layer.ndim)])
    sizes = [float(f"{size:.10g}") for size in np.linalg.norm(moved - origin, axis=1)]
    return [
        Step(size, to_micrometres(size, unit), to_seconds(size, unit))
        for size, unit in zip(sizes, layer.units, strict=True)
    ]


def placement(layer: Any, axes: Sequence[int] | None = None) -> dict[str, Any]:
    """The keyword arguments that put a new layer over these axes of `layer`."""
    axes = range(layer.ndim) if axes is None else axes
    origin, sizes = layer.data_to_world(np.zeros(layer.ndim)), steps(layer)
    return {
        "scale": tuple(sizes[axis].world for axis in axes),
        "translate": tuple(float(origin[axis]) for axis in axes),
        "units": tuple(str(layer.units[axis]) for axis in axes),
    }


def add(viewer: Any, layer: LayerData) -> Any:
    data, options, kind = layer
    return getattr(viewer, f"add_{kind}")(data, **options)


def fingerprint(data: Any) -> int:
    """Changes with most edits that are made in place, of which napari says nothing."""
    if type(data) is not np.ndarray or not data.size:
        return 0
    at = np.random.default_rng(0).integers(data.size, size=_SAMPLED_PIXELS)
    return zlib.crc32(data[np.unravel_index(at, data.shape)].tobytes())


def identity(layer: Any) -> str:
    """Stays the same when the layer is renamed or moved."""
    return str(layer.unique_id)


def find(viewer: Any, wanted: str | None) -> Any:
    """The layer with this identity, or None."""
    return next((layer for layer in viewer.layers if identity(layer) == wanted), None)

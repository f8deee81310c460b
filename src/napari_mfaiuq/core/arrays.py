"""Array types, the freezing that makes results plain values, and operations along the lags."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Pixels = NDArray[Any]
"""Of whichever dtype the camera or the file chose."""
PixelType = np.dtype[Any]


class Sliceable(Protocol):
    """An array of numpy, dask, zarr, xarray or a file, which takes integers and slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> PixelType: ...

    # Each library has its own types of key and of block.
    def __getitem__(self, key: Any, /) -> Any: ...


def freeze_arrays(value: "DataclassInstance") -> None:
    """Make every array field of a dataclass read-only."""
    for field in fields(value):
        if isinstance(array := getattr(value, field.name), np.ndarray):
            array.setflags(write=False)


def local_slope(log_lag: Floats, values: Floats) -> Floats:
    """The paper's α: central differences along the first axis, and one-sided ones at the ends."""
    index = np.arange(len(log_lag))
    before, after = np.maximum(index - 1, 0), np.minimum(index + 1, index[-1])
    return ((values[after] - values[before]).T / (log_lag[after] - log_lag[before])).T


def longest_run(lags: Bools) -> Bools:
    """Only the run of true values that spans the most in log lag."""
    edges = np.flatnonzero(np.diff(lags, prepend=False, append=False)).reshape(-1, 2)
    run = np.zeros(len(lags), bool)
    if len(edges):
        run[slice(*edges[np.diff(np.log1p(edges)).argmax()])] = True
    return run

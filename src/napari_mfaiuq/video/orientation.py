"""Whether an array whose axes have no names is (t, y, x) or (y, x, t).

A microscope's image changes alike along y and along x, and in another way in time.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_mfaiuq.core.arrays import Sliceable
from napari_mfaiuq.core.threads import in_threads

_SIDES = (40, 192, 192)
_LAGS = (1, 2, 4, 8)
_UNLIKE = 0.15
"""The relative difference at which two axes are unlike."""


def time_by_contents(
    array: Sliceable, fetch: Callable[[ArrayLike], ArrayLike] = np.asarray
) -> int | None:
    """0 or 2, if a block from the middle of a 3-D array clearly shows which is time."""
    if min(array.shape) < 2 * _LAGS[-1]:
        return None
    starts = (max(0, (size - side) // 2) for size, side in zip(array.shape, _SIDES, strict=True))
    key = tuple(slice(start, start + side) for start, side in zip(starts, _SIDES, strict=True))
    with np.errstate(all="ignore"):
        block = np.asarray(fetch(array[key]), np.float32)
        changes = np.array(list(in_threads(partial(_changes, block), range(3))))
        # Noise adds alike to every lag. That common to a row would make y look like t.
        rises = changes[:, 1:] - changes[:, :1]
        share = rises[1, 1] / changes[1, 0]
        if share > 0.3:
            return _odd_end(np.log(changes), _UNLIKE, 3)
        return _odd_end(rises / rises[1].mean(), 4 * _UNLIKE, 4) if share > 0.05 else None


def _odd_end(curves: np.ndarray, least: float, factor: float) -> int | None:
    """The first or the last axis, if only that one is unlike the middle one."""
    before, _, after = np.sqrt(np.mean((curves - curves[1]) ** 2, axis=1))
    if before > max(least, factor * after):
        return 0
    return 2 if after > max(least, factor * before) else None


def _changes(block: np.ndarray, axis: int) -> list[float]:
    """The mean squared difference at each lag along an axis."""
    found, room = [], np.empty(block.size, np.float32)
    for lag in _LAGS:
        later, earlier = (
            block[(slice(None),) * axis + (part,)] for part in (slice(lag, None), slice(-lag))
        )
        steps = room[: later.size]
        with np.errstate(all="ignore"):
            np.subtract(later, earlier, out=steps.reshape(later.shape))
            found.append(float(steps @ steps) / later.size)
    return found

"""numba's compiler, with its cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., object]], Any]:
    """`numba.njit` with these options. Without a place for the cache, each process compiles."""

    def decorate(function: Callable[..., object]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither the install nor the user's home can be written to.
            return numba.njit(**options)(function)

    return decorate

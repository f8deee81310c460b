"""numba's compiler, with its cache wherever one can be written."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
T = TypeVar("T")


def compiled(**options: Any) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`numba.njit` with these options. Without a place for the cache, each process compiles."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        try:
            loop = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither the install nor the user's home can be written to.
            loop = numba.njit(**options)(function)
        return cast("Callable[P, T]", loop)

    return decorate

"""numba's compiler, with its cache wherever one can be written."""

from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, cast

import numba

P = ParamSpec("P")
T = TypeVar("T", covariant=True)


class Compiled(Protocol[P, T]):
    signatures: list[object]
    """Those compiled or loaded so far."""

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T: ...


def compiled(**options: Any) -> Callable[[Callable[P, T]], Compiled[P, T]]:
    """`numba.njit` with these options. Without a place for the cache, each process compiles."""

    def decorate(function: Callable[P, T]) -> Compiled[P, T]:
        try:
            loop = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Neither the install nor the user's home can be written to.
            loop = numba.njit(**options)(function)
        return cast("Compiled[P, T]", loop)

    return decorate

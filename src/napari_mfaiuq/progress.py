"""The one mechanism for progress and cancelling."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called often, in the caller's thread, with the stage's name and the part of it done (0 to 1).

To cancel, raise `Cancelled` from the callback.
"""


def silent(stage: str, done: float) -> None:
    """Report to nobody."""

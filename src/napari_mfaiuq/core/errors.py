"""The errors that callers may catch."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and the fix."""


class Cancelled(Exception):
    """Raise this from a progress callback to stop the work."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install it with: "
            f'pip install "napari-mfaiuq[{extra}]"'
        ) from error

"""Mean squared displacement from microscope videos, by MF-AIUQ (Lin et al., arXiv:2605.29424).

The names in `__all__` are the public interface. Each loads when first used, so that importing the
package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_mfaiuq._version import __version__

if TYPE_CHECKING:
    from napari_mfaiuq.analysis import analyze, fit, transform
    from napari_mfaiuq.errors import Cancelled, InputError
    from napari_mfaiuq.fourier.spectrum import Spectrum
    from napari_mfaiuq.result import Result
    from napari_mfaiuq.settings import Settings
    from napari_mfaiuq.simulation.simulator import simulate

_HOMES = {
    "Cancelled": "errors",
    "InputError": "errors",
    "Result": "result",
    "Settings": "settings",
    "Spectrum": "fourier.spectrum",
    "analyze": "analysis",
    "fit": "analysis",
    "simulate": "simulation.simulator",
    "transform": "analysis",
}

__all__ = [
    "Cancelled",
    "InputError",
    "Result",
    "Settings",
    "Spectrum",
    "__version__",
    "analyze",
    "fit",
    "simulate",
    "transform",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

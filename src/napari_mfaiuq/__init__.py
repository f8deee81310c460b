"""Mean squared displacement from microscope videos, by MF-AIUQ (Lin et al., arXiv:2605.29424).

The names in `__all__` are the public interface. Each loads when first used, so that importing the
package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from napari_mfaiuq._version import __version__

if TYPE_CHECKING:
    from napari_mfaiuq.analysis import analyze, fit, transform
    from napari_mfaiuq.baselines.classic import classic_ddm
    from napari_mfaiuq.baselines.inversion import direct_inversion
    from napari_mfaiuq.baselines.linking import link, locate_and_link
    from napari_mfaiuq.baselines.parametric import fit_models
    from napari_mfaiuq.baselines.tracks import tracks_msd
    from napari_mfaiuq.batch import analyze_many
    from napari_mfaiuq.comparison import compare, stokes_einstein
    from napari_mfaiuq.errors import Cancelled, InputError
    from napari_mfaiuq.fourier.spectrum import Spectrum
    from napari_mfaiuq.io.results import load
    from napari_mfaiuq.io.tracks import read_tracks
    from napari_mfaiuq.result import Result
    from napari_mfaiuq.rheology import moduli
    from napari_mfaiuq.series import time_series
    from napari_mfaiuq.settings import Settings
    from napari_mfaiuq.simulation.simulator import simulate
    from napari_mfaiuq.studies.anisotropy import anisotropy
    from napari_mfaiuq.studies.combining import combine
    from napari_mfaiuq.studies.maps import dynamics_map
    from napari_mfaiuq.studies.regions import analyze_regions

_HOMES = {
    "Cancelled": "errors",
    "InputError": "errors",
    "Result": "result",
    "Settings": "settings",
    "Spectrum": "fourier.spectrum",
    "analyze": "analysis",
    "analyze_many": "batch",
    "analyze_regions": "studies.regions",
    "anisotropy": "studies.anisotropy",
    "classic_ddm": "baselines.classic",
    "combine": "studies.combining",
    "compare": "comparison",
    "direct_inversion": "baselines.inversion",
    "dynamics_map": "studies.maps",
    "fit": "analysis",
    "fit_models": "baselines.parametric",
    "link": "baselines.linking",
    "load": "io.results",
    "locate_and_link": "baselines.linking",
    "moduli": "rheology",
    "read_tracks": "io.tracks",
    "simulate": "simulation.simulator",
    "stokes_einstein": "comparison",
    "time_series": "series",
    "tracks_msd": "baselines.tracks",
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
    "analyze_many",
    "analyze_regions",
    "anisotropy",
    "classic_ddm",
    "combine",
    "compare",
    "direct_inversion",
    "dynamics_map",
    "fit",
    "fit_models",
    "link",
    "load",
    "locate_and_link",
    "moduli",
    "read_tracks",
    "simulate",
    "stokes_einstein",
    "time_series",
    "tracks_msd",
    "transform",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""What a simulated video shows, and the named scenes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from napari_mfaiuq import motion
from napari_mfaiuq._arrays import Floats

Motion = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A sample and its camera, in pixels and frames."""

    msd: Motion | tuple[Motion, ...]
    """The MSD as a function of lag. Several share the video equally, one after the other."""
    n_frames: int = 400
    shape: tuple[int, int] = (256, 256)
    particles: int = 200
    """The mean number in view."""
    open_field: bool = True
    """Particles fill a field wider than the view. Otherwise they start in its middle."""
    peak: float = 255.0
    spot_sd: float = 2.0
    noise_sd: float = 20**0.5
    noise_blur: float = 0.0
    """The sd of a Gaussian filter on the noise, which keeps its variance."""
    drift: tuple[float, float] = (0.0, 0.0)
    """The velocity (y, x)."""
    specks: int = 0
    """Spots like the particles that stay with the camera."""
    hump: float = 0.0
    """The height of a broad, static patch of light, in peaks."""
    section_sd: float | None = None
    """Particles move in three dimensions through a Gaussian section of this sd."""
    final_brightness: float = 1.0
    """The particles fade exponentially to this share of their brightness."""
    flicker: float = 0.0
    """The relative sd of the light from frame to frame."""


def _diffusing(sigma2: float) -> Motion:
    return partial(motion.brownian, sigma2=sigma2)


def _anomalous(sigma2: float, alpha: float) -> Motion:
    return partial(motion.fractional_brownian, sigma2=sigma2, alpha=alpha)


def _caged(cage: float, rho: float, sigma2: float, alpha: float) -> Motion:
    return partial(motion.mixture, sigma2_ou=cage, rho=rho, sigma2_fbm=sigma2, alpha=alpha)


def _paper(msd: Motion) -> Scene:
    return Scene(msd=msd, n_frames=500, shape=(500, 500), particles=100, open_field=False)


PAPER_SCENES = {
    "slow_bm": _paper(_diffusing(0.02)),
    "fast_bm": _paper(_diffusing(2)),
    "sub_fbm": _paper(_anomalous(8, 0.6)),
    "super_fbm": _paper(_anomalous(0.5, 1.2)),
    "ou": _paper(partial(motion.ornstein_uhlenbeck, sigma2=64, rho=0.95)),
    "ou_fbm": _paper(_caged(9, 0.85, 2, 0.45)),
}
"""Table I of Lin et al."""

_DRIFTING = Scene(msd=_diffusing(0.2), drift=(0.048, 0.064))

LAB_SCENES = {
    "open": Scene(msd=_diffusing(1)),
    "dense": Scene(msd=_diffusing(0.5), particles=6000, peak=4, noise_sd=10),
    "dust": Scene(msd=_diffusing(0.3), specks=200, hump=2),
    "drift": _DRIFTING,
    "dust_drift": replace(_DRIFTING, specks=200, hump=2),
    "gel": Scene(msd=_caged(0.3, 0.8, 0.05, 0.2)),
    "maxwell": Scene(msd=_caged(3, 0.7, 0.05, 1)),
    "swimmers": Scene(msd=partial(motion.persistent, sigma2=22.5, persistence=15, sigma2_bm=0.1)),
    "confocal": Scene(msd=_diffusing(1), section_sd=5),
    "bleach": Scene(msd=_diffusing(0.3), final_brightness=0.5),
    "compressed": Scene(msd=_diffusing(0.3), peak=60, noise_sd=8, noise_blur=1),
}

_GELLING = tuple(_anomalous(0.5, alpha) for alpha in (1, 0.8, 0.6, 0.4, 0.2, 0.05))

SCENES = {
    **PAPER_SCENES,
    **LAB_SCENES,
    "gelation": Scene(msd=_GELLING, n_frames=900, shape=(128, 128), particles=80),
}

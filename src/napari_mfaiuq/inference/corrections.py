"""What was corrected, and what was not, in words and in the user's units."""

from dataclasses import replace

import numpy as np

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.fourier.drift import find_path
from napari_mfaiuq.fourier.probe import Probe
from napari_mfaiuq.fourier.rings import UNEVEN_RINGS
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.fourier.steadied import Steadied
from napari_mfaiuq.inference.problem import Fitted, Problem
from napari_mfaiuq.result import Correction


def applied(problem: Problem, fitted: Fitted, scale: Calibration) -> tuple[Correction, ...]:
    steadied, levels, found = problem.steadied, fitted.levels, []
    if steadied.path is not None:
        found.append(_drift(steadied, scale))
    if problem.terms.background:
        share = _static_share(problem, fitted)
        found.append(
            Correction("background", share, "", f"static background ({share:.0%} of the signal)")
        )
    if problem.terms.colored_noise:
        ratio = float(levels.noise.max() / levels.noise.min())
        words = f"non-white noise (varying {_rounded(ratio)}-fold with q)"
        found.append(Correction("colored_noise", ratio, "", words))
    if problem.terms.depth:
        # A Gaussian section of sd σ gives κ = 1 / 4σ².
        sd = scale.length_scale / (2 * levels.kappa**0.5) if levels.kappa else np.inf
        size = f"section sd {_rounded(sd)} {scale.length_unit}" if levels.kappa else "none found"
        found.append(Correction("depth", sd, scale.length_unit, f"motion through focus ({size})"))
    if steadied.gain is not None:
        found.append(_brightness(steadied.gain))
    return tuple(found)


def uncorrected(spectrum: Spectrum, steadied: Steadied, last_ring: int, why: str) -> list[str]:
    """A note on drift that the fit did not allow for, which would pass for fast particles."""
    path = find_path(steadied, Probe.of(steadied.rings, 1, last_ring, spectrum.n_frames), False)
    if path is None:
        return []
    drift = _drift(replace(steadied, path=path), spectrum.calibration)
    return [f"The whole sample moves: {drift.description}. {why}, so the MSD includes it."]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _drift(steadied: Steadied, scale: Calibration) -> Correction:
    assert steadied.path is not None
    unit = f"{scale.length_unit}/{scale.time_unit}"
    speed = float(np.hypot(*steadied.velocity)) * scale.length_scale / scale.time_scale
    steady = np.outer(np.arange(len(steadied.path)), steadied.velocity)
    wander = float(np.sqrt((steadied.path - steady).var(axis=0).sum()))
    words = f"drift of {_rounded(speed)} {unit}"
    if wander > 0.2 * np.sqrt(steady.var(axis=0).sum()):
        words += f" with unsteady motion of {wander * scale.length_scale:.2g} {scale.length_unit}"
    return Correction("drift", speed, unit, words)


def _static_share(problem: Problem, fitted: Fitted) -> float:
    levels, dust = fitted.levels, problem.steadied.dust
    static = levels.background
    if dust is not None:
        columns = map(problem.steadied.rings.columns, problem.rings)
        static = np.array([2 * np.mean(np.abs(dust[ring]) ** 2) for ring in columns])
    shares = static / (static + levels.amplitude)
    even = problem.rings > UNEVEN_RINGS
    return float(np.median(shares[even] if even.any() else shares))


def _brightness(gain: Floats) -> Correction:
    """Its size is the brightness at the end over that at the start."""
    frames = np.arange(len(gain))
    trend = np.polynomial.Polynomial.fit(frames, np.log(gain), 3)(frames)
    final, flicker = float(np.exp(trend[-1] - trend[0])), float((np.log(gain) - trend).std())
    parts = []
    if abs(final - 1) > max(0.03, 4 * flicker):
        parts.append(f"{'bleaching' if final < 1 else 'brightening'} to {final:.0%}")
    if flicker > 0.01 or not parts:
        parts.append(f"flicker of {100 * flicker:.2g}%")
    return Correction("bleaching", final, "", " and ".join(parts))

"""Where a fit can be trusted, and plain notes on what is doubtful about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_mfaiuq._arrays import Bools, Floats
from napari_mfaiuq.fourier.rings import UNEVEN_RINGS
from napari_mfaiuq.fourier.signal import Signal
from napari_mfaiuq.fourier.steadied import Steadied
from napari_mfaiuq.fourier.subsampling import log_spaced
from napari_mfaiuq.inference.estimate import RingFit

_PRECISION = 0.2
"""The relative error to which a lag's own structure function must fix its MSD."""
_DECAYED = 0.3
"""An ISF below this has decayed."""
_ANISOTROPY = 2.0
_MISFIT = 0.1
"""Clean simulated videos reach 0.05."""
_TREND = 0.2
"""Two populations whose D differ tenfold give about -0.4."""
_INDEPENDENT_MODES = 40
"""The modes of a ring see the same particles, so more than this many add little."""

NO_MOTION = (
    "No motion was found above the noise, so the curve means nothing. Check the channel and the "
    "plane, or record longer, with more light or more particles."
)
NOTHING_LASTS = (
    "No motion was found, so the curve means nothing. Either the image decorrelates within one "
    "frame, and needs a higher frame rate or a lower magnification, or it holds only noise."
)
TOO_FAST = (
    "The image decorrelates within one frame, so the curve rests on the largest features alone. "
    "Record at a higher frame rate or a lower magnification."
)
ARREST = (
    "The image never decorrelates, so static background cannot be told from arrested particles. "
    "If dust or stuck particles are in view, the true MSD is higher than shown. Choose a rectangle "
    "without them, or record for longer."
)
NO_CONVERGENCE = (
    "The fit did not converge, so the curve and its band may be off. Use fewer lag knots or a "
    "narrower q range."
)


@dataclass(frozen=True, eq=False)
class Verdict:
    informed: Bools
    """The lags whose MSD the video shows, and which are not only inferred from other lags."""
    notes: tuple[str, ...]


def judge(
    steadied: Steadied, signal: Signal, fit: RingFit, log_msd: Floats, converged: bool
) -> Verdict:
    if not signal.present:
        note = NOTHING_LASTS if signal.shaped else NO_MOTION
        return Verdict(np.zeros(len(log_msd), bool), (note,))
    errors = _relative_errors(steadied, fit)
    decay = steadied.rings.q[fit.rings - 1, None] ** 2 * np.exp(log_msd) / 4
    sensitivity = fit.amplitude[:, None] * fit.isf * decay / fit.fitted
    informed = ((sensitivity / errors) ** 2).sum(axis=0) > _PRECISION**-2

    notes = []
    strong = fit.amplitude > np.minimum(fit.noise, fit.amplitude.max()) / 2
    if fit.isf[strong, -1].min() > _DECAYED:
        notes.append(ARREST)
    elif signal.persisting_share < _DECAYED:
        notes.append(TOO_FAST)
    ratio, angle = _anisotropy(steadied, fit)
    if ratio > _ANISOTROPY:
        notes.append(
            f"The motion is strongly directional: mostly along {angle:.0f}° from the x axis, "
            "turning towards y. The curve averages over directions, and so understates the sum "
            "of the MSDs along x and y. Look for flow, shear or channels."
        )
    if (misfit := _misfit(fit, errors)) > _MISFIT:
        notes.append(
            f"The fit is poor: it misses the measured structure function by {misfit:.0%} beyond "
            "chance, and the band does not allow for that. Particles of several sizes, a sample "
            "that changes or an uncorrected fault can cause it. See the residuals."
        )
    elif abs(trend := _trend(steadied, fit, errors, sensitivity)) > _TREND:
        notes.append(
            f"The fit is poor: the rings disagree, giving an MSD that goes as q^{trend:.1f}. The "
            "curve is a blend, and its slope may mislead. Particles of several sizes, an uneven "
            "material or crowding can cause it. Compare a low and a high q range."
        )
    if not converged:
        notes.append(NO_CONVERGENCE)
    return Verdict(informed, tuple(notes))


def longest_run(lags: Bools) -> Bools:
    """Only the run of true values that spans the most in log lag."""
    edges = np.flatnonzero(np.diff(lags, prepend=False, append=False)).reshape(-1, 2)
    run = np.zeros(len(lags), bool)
    if len(edges):
        run[slice(*edges[np.diff(np.log1p(edges)).argmax()])] = True
    return run


def _relative_errors(steadied: Steadied, fit: RingFit) -> Floats:
    """Of the measured D(q, lag), roughly, from the independent pairs of frames behind it."""
    lags = np.arange(1, fit.isf.shape[1] + 1)
    memory = 1 + np.cumsum(fit.isf, axis=1) - fit.isf
    pairs = np.maximum(lags[::-1] / memory, 1)
    modes = np.minimum(steadied.rings.fitted[fit.rings - 1], _INDEPENDENT_MODES)
    return (modes[:, None] * pairs) ** -0.5


def _residuals(fit: RingFit, errors: Floats) -> tuple[Floats, Floats, Any]:
    """log(measured / fitted), its error, and the index of the rings and lags that are judged."""
    lags = log_spaced(1, max(fit.isf.shape[1] // 4, 2), 16) - 1
    even = fit.rings > min(UNEVEN_RINGS, fit.rings[-1] - 1)
    ratio = np.log(np.maximum(fit.measured / fit.fitted, 1e-3))
    # A rests on the ring's power, which is known no better than D at the longest of these lags.
    chance = np.hypot(errors, errors[:, lags[-1], None])
    judged: Any = np.ix_(even, lags)
    return ratio[judged], chance[judged], judged


def _misfit(fit: RingFit, errors: Floats) -> float:
    """The root mean square of the residuals beyond 3 standard errors."""
    ratio, chance, _ = _residuals(fit, errors)
    return float(np.sqrt(np.mean(np.maximum(np.abs(ratio) - 3 * chance, 0) ** 2)))


def _trend(steadied: Steadied, fit: RingFit, errors: Floats, sensitivity: Floats) -> float:
    """The slope of each ring's own log MSD against log q, or 0 if it is within chance."""
    ratio, chance, judged = _residuals(fit, errors)
    gain = sensitivity[judged] / chance
    log_q = np.log(steadied.rings.q[fit.rings - 1])[judged[0]]
    lever = gain * (log_q - (gain**2 * log_q).sum(axis=0) / ((gain**2).sum(axis=0) + 1e-30))
    information = (lever**2).sum() + 1e-30
    slope = float((lever * ratio / chance).sum() / information)
    # The lags share their errors, so together they count as one.
    return slope if abs(slope) * np.sqrt(information / ratio.shape[1]) > 3.5 else 0.0


def _anisotropy(steadied: Steadied, fit: RingFit) -> tuple[float, float]:
    """The MSD along the fastest direction over that across it, and that direction in degrees.

    Each ring is read at the lag where it has partly decayed, and relative to its power in each
    direction, so that elongated particles do not count.
    """
    harmonic, weight = 0j, 0.0
    for ring, amplitude, noise, isf in zip(
        fit.rings, fit.amplitude, fit.noise, fit.isf, strict=True
    ):
        lag = 1 + int(np.abs(isf[: len(isf) // 8] - 0.8).argmin())
        if ring <= UNEVEN_RINGS or isf[lag - 1] < 0.5 or amplitude * (1 - isf[lag - 1]) < noise / 4:
            continue
        columns = steadied.rings.sample(ring, 64)
        modes = steadied.moving(columns)
        change = np.mean(np.abs(modes[lag:] - modes[:-lag]) ** 2, axis=0) - noise
        power = 2 * np.mean(np.abs(modes) ** 2, axis=0) - noise
        if min(change.sum(), power.sum()) <= 0:
            continue
        twice = np.exp(2j * np.arctan2(*steadied.rings.vectors[columns].T))
        harmonic += len(columns) * (twice @ change / change.sum() - twice @ power / power.sum())
        weight += len(columns)
    if weight < 100:
        return 1.0, 0.0
    contrast = min(2 * abs(harmonic) / weight, 0.99)
    return (1 + contrast) / (1 - contrast), float(np.degrees(np.angle(harmonic) / 2) % 180)

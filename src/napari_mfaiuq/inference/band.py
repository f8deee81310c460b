"""The covariance of a fitted curve, measured from the video itself.

All modes see the same particles, so the inverse Fisher matrix H⁻¹ is too small. To first order the
error of the parameters is H⁻¹ times the score, a sum over modes k of quadratic forms

    U = Σ_k w_kᴴ K w_k - mean,    w = L⁻¹ ŷ,    K = ½ L⁻¹ ∂Σ L⁻ᵀ,    Σ = L Lᵀ.

U(Δ) = Σ_k w_{k+Δ}ᴴ K w_k is a long wave of the score's map over the image. It has the score's
variance and a mean of zero, so the 20 shortest shifts Δ are 20 replicates of the error.
"""

import numpy as np
from scipy import fft

from napari_mfaiuq._arrays import Complexes, Floats, Ints
from napari_mfaiuq._threads import in_threads
from napari_mfaiuq.fourier.probe import Probe
from napari_mfaiuq.fourier.rings import SHIFTS, T95
from napari_mfaiuq.inference.durbin import whitener
from napari_mfaiuq.inference.model import above_noise
from napari_mfaiuq.inference.problem import Fitted, Problem, total_power
from napari_mfaiuq.inference.scoring import solve
from napari_mfaiuq.inference.statistics import Sampling
from napari_mfaiuq.result import Z95

_STUDENT = (T95 / Z95) ** 2
"""Widens a normal band to Student's, since the variance rests on 20 replicates."""


def covariance(problem: Problem, fitted: Fitted, stiffness: float = 1.0) -> Floats:
    """Of the curve's parameters: from sampling, and from the bias that the penalties cause.

    The bias is H⁻¹Λθ. If true curves vary as under a penalty `stiffness` times weaker than the
    curve's own, its covariance is `stiffness` × H⁻¹ΛH⁻¹.
    """
    model, optimum = fitted.model, fitted.optimum
    scores = np.zeros((len(optimum.params), len(SHIFTS)), complex)
    power_errors = np.zeros((len(problem.rings), len(SHIFTS)), complex)
    replicates = in_threads(lambda j: _replicates(problem, fitted, j), range(len(problem.rings)))
    for index, (score, power_error) in enumerate(replicates):
        scores[model.columns[index]] += score
        power_errors[index] = power_error
        problem.tick()
    # A follows the measured power, and passes that error on to whatever is free.
    excess, slope = above_noise(model.scenery.total, fitted.levels.noise)
    amplitude_errors = power_errors * (slope / excess)[:, None]
    scores -= optimum.fisher[:, model.blocks["amplitude"]] @ amplitude_errors

    curve = model.blocks["curve"]
    free = (model.lower < optimum.params) & (optimum.params < model.upper)
    free[curve] = True
    square = np.ix_(free, free)
    rows = solve((optimum.fisher + model.penalty)[square], np.eye(free.sum())[:, curve]).T
    errors = rows @ scores[free]
    sampling = (errors @ errors.conj().T).real / len(SHIFTS)
    penalty = model.penalty.copy()
    penalty[np.ix_(curve, curve)] *= stiffness
    return _STUDENT * (sampling + rows @ penalty[square] @ rows.T)


def _replicates(problem: Problem, fitted: Fitted, index: int) -> tuple[Complexes, Complexes]:
    """One ring's U(Δ) as (derivative, shift), and the like replicates of the error of its 2 P."""
    rings, own = problem.steadied.rings, slice(index, index + 1)
    span = rings.columns(problem.rings[index])
    probe = Probe.around(rings, np.arange(span.start, span.stop))
    columns, centres, places = probe.columns, probe.centres, probe.neighbours

    modes = problem.steadied.modes(columns)
    numbers, firsts = np.unique(probe.ring, return_index=True)
    parts = np.split(modes, firsts[1:], axis=1)
    totals = np.array([total_power(part) for part in parts])
    gammas = fitted.autocovariances(problem.scenery_of(numbers, totals))
    here = int(np.searchsorted(numbers, problem.rings[index]))
    # The window correlates neighbours, which gives U(Δ) a known mean.
    expected = problem.window.mode_correlation(SHIFTS) * probe.paired

    scores: Complexes = np.zeros((fitted.model.columns.shape[1], len(SHIFTS)), complex)
    for sampling in problem.likelihood.samplings:
        gamma, d_gamma = fitted.model.gamma(fitted.optimum.params, sampling.lags, own, True)
        whiteners = [_whitener(row[sampling.lags]) for row in gammas]
        whiteners[here] = _whitener(gamma[0])
        correlograms = _correlograms(parts, whiteners, here, centres, places, sampling)
        correlograms[1:] -= np.outer(expected / len(centres), correlograms[0])
        scores += d_gamma[0] @ correlograms[1:].T / 2

    counts = np.diff(firsts, append=len(columns))
    scaled = modes.T * np.repeat(np.sqrt(totals[here] / totals), counts)[:, None].astype(np.float32)
    table, middle = _with_conjugates(scaled, scaled.conj()), scaled[centres]
    power = 2 * np.array([np.vdot(table[row], middle) for row in places]) / middle.size
    return scores, power - totals[here] * expected / len(centres)


def _whitener(gamma: Floats) -> Floats:
    """L⁻¹, with as little noise added as makes Σ positive definite."""
    for added in 0, *np.geomspace(1e-6, 1e3, 10):
        matrix = whitener(np.append(gamma[0] * (1 + added), gamma[1:]))
        if matrix[-1, -1]:
            break
    return matrix


def _correlograms(
    parts: list[Complexes],
    whiteners: list[Floats],
    here: int,
    centres: Ints,
    places: Ints,
    sampling: Sampling,
) -> Complexes:
    """Σ_k Σ_{|t - t′| = lag} conj(a_{k+Δ}(t)) a_k(t′) with a = L⁻ᵀw, for Δ = 0 and each shift."""
    size = fft.next_fast_len(2 * sampling.length - 1)
    mirror = -np.arange(size)
    cross = np.zeros((len(places) + 1, size), complex)
    for segment in range(sampling.segments):
        white = [
            matrix @ np.ascontiguousarray(sampling.take(part)[:, segment]).view(np.float32)
            for matrix, part in zip(whiteners, parts, strict=True)
        ]
        series = (whiteners[here].T @ np.hstack(white)).view(np.complex64)
        spectra = fft.fft(series.T, size)
        table, middle = _with_conjugates(spectra.conj(), spectra[:, mirror]), spectra[centres]
        for total, row in zip(cross, (centres, *places), strict=True):
            total += (table[row] * middle).sum(axis=0)
    both = fft.ifft(cross + cross[:, mirror])[:, : sampling.length]
    both[:, 0] /= 2
    return both


def _with_conjugates(rows: Complexes, conjugates: Complexes) -> Complexes:
    return np.concatenate([rows, conjugates, np.zeros_like(rows[:1])])

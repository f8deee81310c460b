"""Each ring's score, weighted by patterns over the view, the time and the direction.

To first order the error of the parameters is H⁻¹ times the score, a sum over modes k of

    U = Σ_k w_kᴴ K w_k - mean,    w = L⁻¹ ŷ,    K = ½ L⁻¹ ∂Σ L⁻ᵀ,    Σ = L Lᵀ.

Weighted by a pattern of mean 0 and mean square 1, it has the score's variance and a mean of zero.
Through H⁻¹ it is then both a replicate of the error, and the amount by which the parameters follow
that pattern. U(Δ) = Σ_k w_{k+Δ}ᴴ K w_k weights by a long wave over the view.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from napari_mfaiuq.core.arrays import Bools, Complexes, Floats, Ints
from napari_mfaiuq.core.threads import in_threads
from napari_mfaiuq.fourier.probe import Probe
from napari_mfaiuq.fourier.rings import SHIFTS
from napari_mfaiuq.inference.likelihood import evaluate
from napari_mfaiuq.inference.model import above_noise
from napari_mfaiuq.inference.problem import Fitted, Problem, total_power
from napari_mfaiuq.inference.statistics import Sampling
from napari_mfaiuq.inference.toeplitz import forced_whitener

_HALF_WAVES = np.array([1, 3, 5])
"""Odd about the middle of the video, so that the ends of a series cancel."""

PLACE = slice(0, len(SHIFTS))
TIME = slice(PLACE.stop, PLACE.stop + len(_HALF_WAVES))
DIRECTION = slice(TIME.stop, TIME.stop + 2)
OBSERVED = DIRECTION.stop
"""The patterns: exp(i Δ · x), √2 sin(π k t), √2 cos 2θ and √2 sin 2θ, and none at all."""


@dataclass(frozen=True, eq=False)
class Replicates:
    columns: Ints
    """See `Covariances.columns`."""
    scores: Complexes
    """As (ring, derivative, pattern)."""
    fishers: Floats
    """As (ring, derivative, derivative)."""
    concentration: float
    """The share of the signal that stays in one place: 1/N for N particles that do not roam."""

    @classmethod
    def of(cls, problem: Problem, fitted: Fitted) -> "Replicates":
        found, of_ring = (
            [],
            partial(_ring, problem, fitted, problem.window.mode_correlation(SHIFTS)),
        )
        for ring in in_threads(of_ring, range(len(problem.rings))):
            found.append(ring)
            problem.tick()
        scores, fishers, powers = map(np.array, zip(*found, strict=True))
        model, levels = fitted.model, fitted.levels
        # A follows the measured power, and passes that error on to whatever is free.
        excess, slope = above_noise(model.scenery.total, levels.noise)
        by_amplitude = fishers[..., len(model.blocks["curve"]) + len(model.blocks["terms"])]
        scores -= by_amplitude[..., None] * (powers * (slope / excess)[:, None])[:, None]
        contrast = problem.window.contrast(SHIFTS)
        scores[..., PLACE] /= contrast**0.5
        weight = excess / model.scenery.total * model.scenery.modes * problem.even
        waves = weight @ (powers[:, PLACE] / model.scenery.total[:, None]) / weight.sum()
        share = weight @ (excess / model.scenery.total) / weight.sum()
        concentration = min(np.mean(np.abs(waves / share) ** 2) / contrast, 1)
        return cls(model.columns, scores, fishers, float(concentration))

    def summed(self, rings: Bools | slice = slice(None)) -> tuple[Complexes, Floats]:
        """The scores of some rings as (parameter, pattern), and their Fisher matrix."""
        size, columns = self.columns.max() + 1, self.columns[rings]
        scores, fisher = np.zeros((size, OBSERVED + 1), complex), np.zeros((size, size))
        np.add.at(scores, columns, self.scores[rings])
        np.add.at(fisher, (columns[:, :, None], columns[:, None, :]), self.fishers[rings])
        return scores, fisher

    def chance(self, errors: Complexes) -> Floats:
        """F, with F Fᵀ the sampling covariance of whatever has `errors` as (row, pattern).

        Waves over the view miss the error of what stays in one place, and those in time supply it.
        """
        place = errors[:, PLACE] / len(SHIFTS) ** 0.5
        time = errors[:, TIME].real * (self.concentration / len(_HALF_WAVES)) ** 0.5
        return np.hstack([place.real, place.imag, time])


def _ring(
    problem: Problem, fitted: Fitted, correlation: Complexes, index: int
) -> tuple[Complexes, Floats, Complexes]:
    """One ring's scores and Fisher matrix, and the like replicates of the error of its 2 P."""
    rings, own = problem.steadied.rings, slice(index, index + 1)
    span = problem.columns(problem.rings[index])
    probe = Probe.around(rings, span)
    columns, centres = probe.columns, probe.centres

    modes = problem.steadied.modes(columns)
    numbers, firsts = np.unique(probe.ring, return_index=True)
    parts = np.split(modes, firsts[1:], axis=1)
    totals = np.array([total_power(part) for part in parts])
    gammas = fitted.autocovariances(problem.scenery_of(numbers, totals))
    here = int(np.searchsorted(numbers, problem.rings[index]))
    # The window correlates neighbours, which gives U(Δ) a known mean.
    expected = correlation * probe.paired / len(centres)
    twice = 2 * np.arctan2(*rings.vectors[span].T)
    by_direction = np.sqrt(2) * np.array([np.cos(twice), np.sin(twice)])
    by_direction -= by_direction.mean(axis=1, keepdims=True)
    by_time = np.sqrt(2) * np.sin(np.pi * np.outer(np.linspace(-0.5, 0.5, len(modes)), _HALF_WAVES))

    size = fitted.model.columns.shape[1]
    scores, fisher = np.zeros((size, OBSERVED + 1), complex), np.zeros((size, size))
    likelihood = problem.likelihood
    for sampling, scatters in zip(likelihood.samplings, likelihood.scatters, strict=True):
        gamma, d_gamma = fitted.model.gamma(fitted.optimum.params, sampling.lags, own, True)
        found = evaluate(scatters[own], gamma, d_gamma)
        whiteners = [
            forced_whitener(gamma[0] if ring == here else row[sampling.lags])
            for ring, row in enumerate(gammas)
        ]
        timing = sampling.take(by_time)
        mean = timing.mean(axis=(0, 1))
        sums = _correlograms(parts, whiteners, here, probe, sampling, timing - mean, by_direction)
        sums[PLACE] -= np.outer(expected, sums[OBSERVED])
        scores[:, :OBSERVED] += d_gamma[0] @ sums[:OBSERVED].T / 2
        scores[:, TIME] -= np.outer(found.gradient[0], mean)
        scores[:, OBSERVED] -= found.gradient[0]
        fisher += found.fisher[0]

    counts = np.diff(firsts, append=len(columns))
    scale = np.repeat(np.sqrt(totals[here] / totals), counts).astype(np.float32)
    scaled = np.multiply(modes.T, scale[:, None], order="C")
    middle = scaled[centres]
    squares = middle.real**2 + middle.imag**2
    powers = np.concatenate(
        [
            probe.paired_sums(scaled, scaled, middle)[1:].sum(axis=1, dtype=complex)
            - squares.sum() * expected,
            squares.sum(axis=0) @ by_time,
            by_direction @ squares.sum(axis=1),
            [0],
        ]
    )
    return scores, fisher, 2 * powers / middle.size


def _correlograms(
    parts: list[Complexes],
    whiteners: list[Floats],
    here: int,
    probe: Probe,
    sampling: Sampling,
    by_time: Floats,
    by_direction: Floats,
) -> Complexes:
    """Σ_k Σ_{|t - t′| = lag} conj(a_{k+Δ}(t)) a_k(t′) with a = L⁻ᵀw, as (pattern, lag)."""
    size = fft.next_fast_len(2 * sampling.length - 1)
    mirror = -np.arange(size)
    cross = np.zeros((OBSERVED + 1, size), complex)
    for segment in range(sampling.segments):
        white = [
            matrix @ np.ascontiguousarray(sampling.take(part)[:, segment]).view(np.float32)
            for matrix, part in zip(whiteners, parts, strict=True)
        ]
        series = (whiteners[here].T @ np.hstack(white)).view(np.complex64).T.copy()
        spectra = fft.fft(series, size)
        middle = spectra[probe.centres]
        twins = spectra[:, mirror] if (probe.neighbours >= len(spectra)).any() else spectra
        cross[PLACE] += probe.paired_sums(spectra, twins, middle)[1:]
        own = series[probe.centres]
        for total, weight in zip(cross[TIME], by_time[:, segment].T, strict=True):
            weighted = fft.fft(own * weight.astype(np.float32), size).view(np.float32)
            total += np.einsum("mt,mt->t", weighted, middle.view(np.float32)).reshape(-1, 2).sum(1)
        squares = middle.real**2 + middle.imag**2
        cross[DIRECTION] += by_direction @ squares
        cross[OBSERVED] += squares.sum(axis=0)
    both = fft.ifft(cross + cross[:, mirror])[:, : sampling.length]
    both[:, 0] /= 2
    return both

"""The part of each mode that stays with the camera while the sample drifts.

In the sample's frame such dust turns with e(t), at a rate that differs between the modes of a ring,
so no Toeplitz Σ describes it. It is drawn from its posterior and subtracted: a step of stochastic
expectation-maximisation. The posterior mean would take some of the slow motion with it.
"""

from dataclasses import replace

import numpy as np

from napari_mfaiuq._arrays import Complexes, Floats
from napari_mfaiuq._threads import in_threads
from napari_mfaiuq.fourier.steadied import Steadied
from napari_mfaiuq.inference.durbin import durbin
from napari_mfaiuq.inference.problem import Fitted, Problem, total_power
from napari_mfaiuq.inference.toeplitz import ToeplitzInverse

_MODES_AT_ONCE = 32
_NEIGHBOURING_RINGS = 3
_LONGEST = 2048
"""A longer video is thinned to this many frames, which still span it."""


def time_average(steadied: Steadied) -> Complexes:
    """Each mode's mean in the camera's frame: a first guess at its dust."""
    n = len(steadied.raw)
    weights = np.full(n, 1 / n) if steadied.gain is None else 1 / (n * steadied.gain)
    return weights.astype(np.float32) @ steadied.raw


def draw_dust(problem: Problem, fitted: Fitted, last_ring: int) -> Complexes:
    """c for every mode, given the motion as fitted."""
    steadied, rings = problem.steadied, problem.steadied.rings
    dusty = replace(steadied, dust=None)
    dust = time_average(steadied)
    stride = -(-len(steadied.raw) // _LONGEST)

    def draw(ring: int) -> None:
        columns = np.arange(*rings.starts[ring - 1 : ring + 1])
        total = total_power(steadied.modes(rings.columns(ring)))
        scenery = problem.scenery_of(np.array([ring]), np.array([total]))
        inverse = _inverse(fitted.autocovariances(scenery, background=False)[:, ::stride])
        parts = []
        for first in range(0, len(columns), _MODES_AT_ONCE):
            chunk = columns[first : first + _MODES_AT_ONCE]
            turn, modes = dusty.turn(chunk)[::stride].T, dusty.moving(chunk)[::stride].T
            real, imaginary = np.split(inverse.solve(np.vstack([turn.real, turn.imag])[None])[0], 2)
            solved = real + 1j * imaginary
            parts.append([np.vecdot(solved, modes), np.vecdot(solved, turn)])
        evidence, precision = np.concatenate(parts, axis=1)
        precision = precision.real + 1 / _prior_variance(evidence, precision.real)
        chance = np.random.default_rng(ring).standard_normal(2 * len(columns)).view(complex)
        # Tied to the data's phase, so that inverting the intensity changes nothing.
        chance *= np.exp(1j * np.angle(evidence))
        dust[columns] = evidence / precision + chance / np.sqrt(precision)

    for _ in in_threads(draw, range(1, min(last_ring + _NEIGHBOURING_RINGS, len(rings)) + 1)):
        problem.tick()
    return dust


def _inverse(gamma: Floats) -> ToeplitzInverse:
    """Σ⁻¹, with as little noise added as makes Σ positive definite."""
    for added in 0, *np.geomspace(1e-6, 1e3, 10):
        x, log_determinant = durbin(np.append(gamma[:, :1] * (1 + added), gamma[:, 1:], axis=1))
        if np.isfinite(log_determinant).all():
            break
    return ToeplitzInverse(x)


def _prior_variance(evidence: Complexes, precision: Floats) -> float:
    """The most likely variance of the dust's real part in a ring, on a grid."""
    squares = np.abs(evidence / precision) ** 2 / 2
    grid = max(squares.max(), 1e-30) * np.geomspace(1e-6, 1, 61)
    spread = grid[:, None] + 1 / precision
    return float(grid[(np.log(spread) + squares / spread).sum(axis=1).argmin()])

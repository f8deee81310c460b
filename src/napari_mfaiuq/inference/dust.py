"""The part of each mode that stays with the camera while the sample drifts.

In the sample's frame such dust turns with e(t), at a rate that differs between the modes of a ring,
so no Toeplitz Σ describes it. It is drawn from its posterior and subtracted: a step of stochastic
expectation-maximisation. The posterior mean would take some of the slow motion with it.
"""

import numpy as np

from napari_mfaiuq.core.arrays import Complexes, Floats, Ints
from napari_mfaiuq.core.threads import in_threads
from napari_mfaiuq.fourier.lasting import MODES_PER_SAMPLE
from napari_mfaiuq.inference.problem import Fitted, Problem, total_power
from napari_mfaiuq.inference.toeplitz import forced_whitener

SHOWN = 3.3
"""Standard errors. Faint dust reaches this long before it gains much likelihood."""

_SCATTER = 1.5
"""Of the pooled score where there is no dust, since the rings share their errors."""
_MODES = 32
_LONGEST = 1024
"""A longer video is thinned to this many frames, which still span it."""


def stuck_shown(problem: Problem, fitted: Fitted) -> float:
    """By how many standard errors more lasts in the sample's frame than its motion explains."""
    return problem.lasting.excess(fitted.levels.amplitude[:, None] * fitted.isf(problem.scenery))


def dust_shown(problem: Problem, fitted: Fitted) -> float:
    """The same for what stays with the camera while the sample drifts."""
    rings = problem.steadied.rings
    # Where the sample has not moved on by a wavelength's sixth, the two cannot be told apart.
    travel = np.hypot(*problem.steadied.velocity) * len(problem.steadied)
    turned = problem.rings[problem.even & (problem.scenery.q * travel > 1)]

    def score(ring: int) -> float:
        evidence, precision = _evidence(problem, fitted, ring, rings.sample(ring, _MODES))
        excess = np.abs(evidence) ** 2 / (2 * precision) - 1
        return float(excess.sum() / np.sqrt(MODES_PER_SAMPLE * len(excess)))

    return sum(in_threads(score, turned)) / max(len(turned), 1) ** 0.5 / _SCATTER


def draw_dust(problem: Problem, fitted: Fitted, numbers: Ints) -> Complexes:
    """c for the modes of some rings, given the motion as fitted. The others keep theirs."""
    assert problem.steadied.dust is not None
    rings, dust = problem.steadied.rings, problem.steadied.dust.copy()

    def draw(ring: int) -> None:
        columns = np.arange(*rings.starts[ring - 1 : ring + 1])
        evidence, precision = _evidence(problem, fitted, ring, columns)
        precision = precision + 1 / _prior_variance(evidence, precision)
        chance = np.random.default_rng(ring).standard_normal(2 * len(columns)).view(complex)
        # Tied to the data's phase, so that inverting the intensity changes nothing.
        chance *= np.exp(1j * np.angle(evidence))
        dust[columns] = evidence / precision + chance / np.sqrt(precision)

    for _ in in_threads(draw, numbers):
        problem.tick()
    return dust


def _evidence(
    problem: Problem, fitted: Fitted, ring: int, columns: Ints
) -> tuple[Complexes, Floats]:
    """eᴴ Σ⁻¹ z and eᴴ Σ⁻¹ e for some modes of a ring, whose ratio is the likeliest c."""
    steadied, run = problem.steadied, problem.steadied.timeline.longest
    stride = -(-(run.stop - run.start) // _LONGEST)
    steps = slice(run.start, run.stop, stride)
    turn, modes = steadied.turn(columns)[steps], steadied.moving(columns)[steps]
    power = total_power(modes)
    if steadied.dust is not None:
        power = total_power(modes + steadied.dust[columns] * turn.mean(axis=0))
        modes = modes + steadied.dust[columns] * turn
    scenery = problem.scenery_of(np.array([ring]), np.array([power]))
    white = forced_whitener(fitted.autocovariances(scenery, background=False)[0, ::stride])
    both = white @ np.hstack([turn, modes]).view(np.float32)
    turn, modes = np.hsplit(both.view(np.complex64), 2)
    return (turn.conj() * modes).sum(axis=0), (turn.real**2 + turn.imag**2).sum(axis=0)


def _prior_variance(evidence: Complexes, precision: Floats) -> float:
    """The most likely variance of the dust's real part in a ring, on a grid."""
    squares = np.abs(evidence / precision) ** 2 / 2
    grid = max(squares.max(), 1e-30) * np.geomspace(1e-6, 1, 61)
    spread = grid[:, None] + 1 / precision
    return float(grid[(np.log(spread) + squares / spread).sum(axis=1).argmin()])

"""A choice of rings from a corrected video, ready to be fitted with any curve."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_mfaiuq._arrays import Complexes, Floats, Ints
from napari_mfaiuq._threads import in_threads
from napari_mfaiuq.fourier.rings import UNEVEN_RINGS
from napari_mfaiuq.fourier.steadied import Steadied
from napari_mfaiuq.fourier.structure import invert, structure_at
from napari_mfaiuq.fourier.window import Window
from napari_mfaiuq.inference.curve import Curve
from napari_mfaiuq.inference.likelihood import Likelihood
from napari_mfaiuq.inference.model import (
    Levels,
    RobustModel,
    Scenery,
    Terms,
    above_noise,
    autocovariance,
    isf,
)
from napari_mfaiuq.inference.scoring import Optimum, maximise
from napari_mfaiuq.inference.statistics import longest_segment, samplings

_LONGEST_EXACT = 1024


@dataclass(frozen=True, eq=False)
class Fitted:
    model: RobustModel
    optimum: Optimum

    @cached_property
    def params(self) -> Floats:
        """The curve's parameters."""
        return self.model.unpack(self.optimum.params)[0]

    @cached_property
    def levels(self) -> Levels:
        return self.model.unpack(self.optimum.params)[1]

    @cached_property
    def log_msd(self) -> Floats:
        """At lags 1 to n - 1, in pixels."""
        return self.model.curve(self.params)[0]

    def levels_for(self, other: Scenery) -> Levels:
        """The levels of other rings, by interpolating each one's share of the measured power."""
        own, levels = self.model.scenery, self.levels

        def across(values: Floats) -> Floats:
            return np.interp(np.log(other.q), np.log(own.q), values)

        noise = np.exp(across(np.log(levels.noise)))
        excess, other_excess = (
            above_noise(own.total, levels.noise)[0],
            above_noise(other.total, noise)[0],
        )
        return Levels(
            np.exp(across(np.log(levels.amplitude / excess))) * other_excess,
            noise,
            across(levels.background / excess) * other_excess,
            levels.kappa,
        )

    def autocovariances(self, scenery: Scenery, background: bool = True) -> Floats:
        """γ as (ring, lag) at every lag, for rings that need not have been fitted."""
        levels, every = self.levels_for(scenery), slice(None)
        levels = replace(levels, background=levels.background * background)
        msd = np.append(0, np.exp(self.log_msd))
        lags = np.arange(len(msd))
        signal = levels.amplitude[:, None] * isf(scenery, msd, levels.kappa, lags, every)
        return autocovariance(scenery, levels, signal, lags, every)


@dataclass(frozen=True, eq=False)
class Problem:
    steadied: Steadied
    window: Window
    rings: Ints
    modes: list[Complexes]
    """Each ring's, as (frame, mode)."""
    likelihood: Likelihood
    memory: float
    tick: Callable[[], None]
    terms: Terms = field(default_factory=Terms)
    stuck: bool = False
    """Whether the background drifts with the sample, as stuck particles do and dust does not."""
    guide: Fitted | None = None
    """An earlier fit of the same video, to start from."""
    effective_q: Floats | None = None
    """For every ring of the spectrum: see `leakage.effective_q`."""

    @classmethod
    def of(
        cls,
        steadied: Steadied,
        window: Window,
        rings: Ints,
        memory: float,
        tick: Callable[[], None],
    ) -> "Problem":
        modes = list(in_threads(lambda ring: steadied.modes(steadied.rings.columns(ring)), rings))
        ladder = samplings(len(steadied.raw), longest_segment(_LONGEST_EXACT, len(rings), memory))
        return cls(steadied, window, rings, modes, Likelihood.of(modes, ladder, tick), memory, tick)

    def on(self, steadied: Steadied, rings: Ints | None = None) -> "Problem":
        """The same model and guide, for other modes or other rings."""
        rings = self.rings if rings is None else rings
        if steadied is self.steadied and np.array_equal(rings, self.rings):
            return self
        fresh = Problem.of(steadied, self.window, rings, self.memory, self.tick)
        return replace(
            fresh,
            terms=self.terms,
            stuck=self.stuck,
            guide=self.guide,
            effective_q=self.effective_q,
        )

    @property
    def series(self) -> int:
        """The number of real series."""
        return 2 * sum(modes.shape[1] for modes in self.modes)

    @cached_property
    def scenery(self) -> Scenery:
        return self.scenery_of(self.rings, np.array([total_power(modes) for modes in self.modes]))

    def scenery_of(self, rings: Ints, total: Floats) -> Scenery:
        steadied = self.steadied
        lags, velocity = np.arange(len(steadied.raw)), steadied.velocity
        static = np.ones((len(rings), len(lags)))
        if steadied.path is not None and steadied.dust is None and not self.stuck:
            for row, ring in zip(static, rings, strict=True):
                rates = steadied.rings.vectors[steadied.rings.sample(ring, 48)] @ velocity
                row[:] = np.cos(np.outer(rates, lags)).mean(axis=0)
        overlap = self.window.overlap(np.outer(lags, velocity))
        q = (steadied.rings.q if self.effective_q is None else self.effective_q)[rings - 1]
        return Scenery(q, total, rings <= UNEVEN_RINGS, self.window.blur, overlap, static)

    def first_guess(self) -> tuple[Floats, Levels]:
        """log MSD as a power law through the direct inversion at two lags, and its levels."""
        scenery, n = self.scenery, len(self.steadied.raw)
        structure = np.array([[structure_at(modes, lag) for lag in (1, 4)] for modes in self.modes])
        noise = np.full(len(self.rings), max(structure[:, 0].min(), 1e-7 * scenery.total.min()) / 2)
        static = np.array([2 * np.mean(np.abs(modes.mean(axis=0)) ** 2) for modes in self.modes])
        background = 0.9 * static * (scenery.uneven | self.terms.background)
        amplitude = above_noise(scenery.total - background, noise)[0]
        inverted = invert(structure, scenery.q, amplitude, noise)
        inverted = inverted[np.isfinite(inverted).all(axis=1)]
        first, later = np.log(np.median(inverted, axis=0) if len(inverted) else [1, 4])
        slope = np.clip((later - first) / np.log(4), 0.1, 1.5)
        return first + slope * np.log(np.arange(1, n)), Levels(amplitude, noise, background)

    def fit(self, curve: Curve, *starts: Floats, tolerance: float = 1e-2) -> Fitted:
        """Fit a curve, from the best of some starting values of its parameters."""
        model = RobustModel(curve, self.terms, self.scenery)
        levels = self.guide.levels_for(self.scenery) if self.guide else self.first_guess()[1]
        return self.climb(model, [model.pack(start, levels) for start in starts], tolerance)

    def climb(self, model: RobustModel, starts: list[Floats], tolerance: float) -> Fitted:
        costs = [self.likelihood(model, params).value for params in starts]
        params, cost = starts[int(np.argmin(costs))], min(costs)
        # An interpolated curve need not give a positive definite Σ, but enough noise always does.
        while not np.isfinite(cost) and (params < model.upper)[model.blocks["noise"]].any():
            params[model.blocks["noise"]] += 1
            cost = self.likelihood(model, params).value
        return Fitted(model, maximise(self.likelihood, model, params, self.tick, tolerance))

    def with_terms(self, **changes: bool) -> "Problem":
        return replace(self, terms=replace(self.terms, **changes))


def total_power(modes: Complexes) -> float:
    """2 P: twice the mean of |ŷ|²."""
    return max(2 * float(np.mean(modes.real**2 + modes.imag**2, dtype=float)), 1e-30)

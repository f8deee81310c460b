"""The robust method's model: one autocovariance with optional terms.

    4 γ_j(τ) = A_j f_j(τ) + B_j δ(τ) + C_j s_j(τ)
    f_j(τ) = exp(-q_j² MSD / 4u) · o(τ) / (u √(1 + κ MSD)),    u = 1 + b MSD / 4

B is noise and C static background. κ is the motion through a thin section. b is the blur in q that
the edge window causes, and o the share of the view that drift has not carried off. s is 1, unless
the background stays with the camera while the sample drifts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from napari_mfaiuq._arrays import Bools, Floats, Ints
from napari_mfaiuq.inference.curve import Curve

_JITTER = 1e-9
_KAPPA_UNIT = 1e-4
_BACKGROUND_UNIT = 0.02
"""κ and C may be 0, so their parameters are log(1 + value / unit)."""
_NOISE_SMOOTHING = 1.0
"""Weak, since B_j trades against a constant added to the MSD: a firm prior would invent a cage."""
_SOFTNESS = 2e-3


@dataclass(frozen=True)
class Terms:
    """Which optional terms the model has."""

    background: bool = False
    colored_noise: bool = False
    depth: bool = False
    free: bool = False
    """Whether every A is fitted, so that the gain from another term is not that of freeing it."""


@dataclass(frozen=True, eq=False)
class Scenery:
    """What is measured of some rings, and not fitted."""

    q: Floats
    total: Floats
    """2 P_j, which is about A + B + C."""
    uneven: Bools
    """The rings so low that uneven light reaches them. They always have a background."""
    blur: float
    overlap: Floats
    static: Floats
    """s, as (ring, lag)."""


@dataclass(frozen=True, eq=False)
class Levels:
    """A, B and C for each ring, and κ."""

    amplitude: Floats
    noise: Floats
    background: Floats
    kappa: float = 0.0


def above_noise(total: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """2 P - B, kept above zero by a smooth bend, and its derivative by 2 P."""
    root = np.hypot(total - noise, _SOFTNESS * total)
    excess = (total - noise + root) / 2
    return excess, excess / root


def isf(scenery: Scenery, msd: Floats, kappa: float, lags: Ints, rings: slice) -> Floats:
    """f as (ring, lag), for the MSD at those lags."""
    spread = 1 + scenery.blur * msd / 4
    common = scenery.overlap[lags] / (spread * np.sqrt(1 + kappa * msd))
    return np.exp(-(scenery.q[rings, None] ** 2) * msd / (4 * spread)) * common


def autocovariance(
    scenery: Scenery, levels: Levels, signal: Floats, lags: Ints, rings: slice
) -> Floats:
    """γ as (ring, lag), given A f."""
    gamma = (signal + levels.background[rings, None] * scenery.static[rings][:, lags]) / 4
    gamma[:, 0] = (gamma[:, 0] + levels.noise[rings] / 4) * (1 + _JITTER)
    return gamma


@dataclass(frozen=True, eq=False)
class RobustModel:
    """The parameters are the curve's, then those of each A, of B, of each C, and of κ.

    A_j is a multiple of 2 P_j - B_j. In a ring without background the multiple is held at 1, by
    equal bounds: that is what keeps real videos stable.
    """

    curve: Curve
    terms: Terms
    scenery: Scenery

    @cached_property
    def blocks(self) -> dict[str, Ints]:
        """The positions of each kind of parameter."""
        rings = len(self.scenery.q)
        sizes = {
            "curve": len(self.curve.penalty),
            "amplitude": rings,
            "noise": rings if self.terms.colored_noise else 1,
            "background": rings,
            "kappa": int(self.terms.depth),
        }
        ends = np.cumsum(list(sizes.values()))
        return dict(zip(sizes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

    @cached_property
    def held(self) -> Bools:
        """The rings without background."""
        return ~(self.scenery.uneven | self.terms.background)

    @cached_property
    def columns(self) -> Ints:
        rings = len(self.scenery.q)
        curve, *others = self.blocks.values()
        each = [np.broadcast_to(block, rings) for block in others if len(block)]
        return np.column_stack([np.tile(curve, (rings, 1)), *each])

    @cached_property
    def penalty(self) -> Floats:
        blocks = {name: np.zeros((len(block),) * 2) for name, block in self.blocks.items()}
        blocks["curve"] = np.asarray(self.curve.penalty, float)
        if self.terms.colored_noise:
            log_q = np.log(self.scenery.q)
            slope = np.diff(np.eye(len(log_q)), axis=0) / np.sqrt(np.diff(log_q))[:, None]
            blocks["noise"] = _NOISE_SMOOTHING * slope.T @ slope
        return block_diag(*(block for block in blocks.values() if len(block)))

    @cached_property
    def lower(self) -> Floats:
        return self._join(
            curve=-30,
            amplitude=np.where(self.held & (not self.terms.free), 0, -16),
            noise=np.log(self.scenery.total.min()) - 16,
            background=0,
            kappa=0,
        )

    @cached_property
    def upper(self) -> Floats:
        return self._join(
            curve=30,
            amplitude=np.where(self.held & (not self.terms.free), 0, 6),
            noise=np.log(self.scenery.total.max()) + 1,
            background=np.where(self.held, 0, 8),
            kappa=np.log1p(1 / _KAPPA_UNIT),
        )

    def _join(self, **values: float | Floats | Ints) -> Floats:
        parts = [np.broadcast_to(values[name], len(block)) for name, block in self.blocks.items()]
        return np.concatenate(parts, dtype=float)

    def pack(self, curve: Floats, levels: Levels) -> Floats:
        """The parameters within bounds that are closest to these values."""
        total = self.scenery.total
        noise = levels.noise if self.terms.colored_noise else levels.noise.min(keepdims=True)
        params = self._join(
            curve=curve,
            amplitude=np.log(levels.amplitude / above_noise(total, noise)[0]),
            noise=np.log(noise),
            background=np.log1p(levels.background / (_BACKGROUND_UNIT * total)),
            kappa=np.log1p(levels.kappa / _KAPPA_UNIT),
        )
        return np.clip(params, self.lower, self.upper)

    def unpack(self, params: Floats) -> tuple[Floats, Levels]:
        total = self.scenery.total
        curve, amplitude, noise, background, kappa = (params[b] for b in self.blocks.values())
        noise = np.broadcast_to(np.exp(noise), total.shape)
        return curve, Levels(
            np.exp(amplitude) * above_noise(total, noise)[0],
            noise,
            _BACKGROUND_UNIT * total * np.expm1(background),
            float(_KAPPA_UNIT * np.expm1(kappa).sum()),
        )

    def gamma(
        self, params: Floats, lags: Ints, rings: slice, derivatives: bool
    ) -> tuple[Floats, Floats]:
        scenery = self.scenery
        curve, levels = self.unpack(params)
        log_msd, basis = self.curve(curve)
        msd = np.append(0, np.exp(log_msd))[lags]
        signal = levels.amplitude[rings, None] * isf(scenery, msd, levels.kappa, lags, rings)
        gamma = autocovariance(scenery, levels, signal, lags, rings)
        if not derivatives:
            return gamma, np.empty(0)
        spread, section = 1 + scenery.blur * msd / 4, 1 + levels.kappa * msd
        decay = scenery.q[rings, None] ** 2 * msd / (4 * spread)
        by_log_msd = -signal * ((decay - 1) / spread + 1 + (1 - 1 / section) / 2)
        excess, slope = above_noise(scenery.total, levels.noise)
        by_noise = levels.noise[rings, None] * (
            (lags == 0) - signal * (slope / excess)[rings, None]
        )
        background = (levels.background + _BACKGROUND_UNIT * scenery.total)[rings, None]
        others = [signal, by_noise, background * scenery.static[rings][:, lags]]
        if self.terms.depth:
            others.append(-signal * msd * (levels.kappa + _KAPPA_UNIT) / (2 * section))
        by_curve = by_log_msd[:, None] * basis[lags - 1].T
        return gamma, np.concatenate([by_curve, np.stack(others, axis=1)], axis=1) / 4

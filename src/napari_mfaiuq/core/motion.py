"""Closed forms of the two-dimensional MSD, shared by the simulator and the parametric fits."""

import numpy as np

from napari_mfaiuq.core.arrays import Floats


def brownian(t: Floats, sigma2: float) -> Floats:
    """MSD = σ² t."""
    return sigma2 * t


def fractional_brownian(t: Floats, sigma2: float, alpha: float) -> Floats:
    """MSD = σ² t^α."""
    return sigma2 * t**alpha


def ornstein_uhlenbeck(t: Floats, sigma2: float, rho: float) -> Floats:
    """MSD = σ² (1 - ρ^t)."""
    return sigma2 * (1 - rho**t)


def mixture(t: Floats, sigma2_ou: float, rho: float, sigma2_fbm: float, alpha: float) -> Floats:
    """The sum of an Ornstein-Uhlenbeck process and a fractional Brownian motion."""
    return ornstein_uhlenbeck(t, sigma2_ou, rho) + fractional_brownian(t, sigma2_fbm, alpha)


def persistent(t: Floats, sigma2: float, persistence: float, sigma2_bm: float) -> Floats:
    """Swimmers: MSD = σ² (t/τ - 1 + exp(-t/τ)) + σ²_BM t."""
    return sigma2 * (t / persistence + np.expm1(-t / persistence)) + brownian(t, sigma2_bm)

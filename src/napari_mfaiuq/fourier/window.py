"""The edge window, and what it does to the correlations of the modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from napari_mfaiuq._arrays import Complexes, Floats, Ints


@dataclass(frozen=True)
class Window:
    """A separable Tukey window w of mean square 1, which fades over `taper` of each axis."""

    shape: tuple[int, int]
    taper: float
    aspect: float = 1.0

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        return self._profile(self.shape[0]), self._profile(self.shape[1])

    def _profile(self, length: int) -> Floats:
        if not self.taper:
            return np.ones(length)
        position = (np.arange(length) + 0.5) / length
        ramp = np.minimum(np.minimum(position, 1 - position) / (self.taper / 2), 1)
        profile = np.sin(np.pi / 2 * ramp) ** 2
        return profile / np.sqrt(np.mean(profile**2))

    @cached_property
    def blur(self) -> float:
        """s² = ∫|∇w|² / ∫w²: the mean squared spread in q that the window gives every mode."""
        along_y, along_x = (np.mean(np.diff(axis, append=axis[0]) ** 2) for axis in self.axes)
        return float(along_y / self.aspect**2 + along_x)

    def overlap(self, shifts: Floats) -> Floats:
        """The share of the view that remains after each (y, x) shift, in pixel widths."""
        share = np.ones(len(shifts))
        for spline, shift in zip(self._overlaps, (shifts / [self.aspect, 1]).T, strict=True):
            share *= np.nan_to_num(spline(shift))
        return share

    @cached_property
    def _overlaps(self) -> list[CubicSpline]:
        """Smooth, since even the ripple of a linear interpolation spoils Σ in a quiet video."""
        return [
            CubicSpline(
                np.arange(1 - len(axis), len(axis)),
                np.correlate(axis, axis, "full") / len(axis),
                extrapolate=False,
            )
            for axis in self.axes
        ]

    def mode_correlation(self, shifts: Ints) -> Complexes:
        """ρ(Δ) = E[conj(y(k + Δ)) y(k)] / E|y(k)|², the transform of w²."""
        along_y, along_x = (np.fft.ifft(axis**2) for axis in self.axes)
        return along_y[shifts[:, 0]] * along_x[shifts[:, 1]]

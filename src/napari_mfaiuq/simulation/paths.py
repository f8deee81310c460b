"""Random paths with a given MSD."""

import numpy as np
from scipy import fft

from napari_mfaiuq.core.arrays import Floats
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.simulation.scenes import Motion


def gaussian_steps(msd: Motion, n_steps: int, n_series: int, rng: np.random.Generator) -> Floats:
    """Stationary Gaussian steps along one axis, as (n_steps, n_series), by circulant embedding.

    Steps k frames apart have covariance (MSD(k + 1) - 2 MSD(k) + MSD(|k - 1|)) / 4. This covers
    every process of the paper's Appendix A.
    """
    for doublings in range(6):
        half = max(n_steps, 64) << doublings
        values = np.append(0, msd(np.arange(1.0, half + 2)))
        covariance = np.diff(np.append(values[1], values), 2) / 4
        spectrum = fft.hfft(covariance)
        if spectrum.min() >= -1e-9 * spectrum.max():
            break
    else:
        raise InputError(
            "No Gaussian motion has this MSD. Give one that is finite, positive, and grows no "
            "faster than the lag squared."
        )
    gain = np.sqrt(np.maximum(spectrum[: half + 1], 0))
    white = rng.standard_normal((n_series, 2 * half))
    return fft.irfft(gain * fft.rfft(white))[:, :n_steps].T

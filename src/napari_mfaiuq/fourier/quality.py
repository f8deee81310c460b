"""Faults of the recording that show in the frames themselves."""

import numpy as np
from scipy.ndimage import median_filter

from napari_mfaiuq._arrays import Complexes, Floats
from napari_mfaiuq.errors import InputError

_SAMPLED_MODES = 256


def video_notes(modes: Complexes, extremes: Floats, pixels: int) -> list[str]:
    """Refuse a video in which nothing happens, and describe lesser faults.

    `extremes` holds each frame's minimum, maximum, and number of pixels at the maximum.
    """
    low, high, at_high = extremes.T
    blank = low == high
    if blank.all():
        raise InputError(
            "The video is constant: every frame is one flat value. Check the channel, the plane "
            "and the rectangle."
        )
    sample = modes[:, :: max(1, modes.shape[1] // _SAMPLED_MODES)]
    change = (np.abs(np.diff(sample, axis=0)) ** 2).sum(axis=1, dtype=float)
    if change.max() <= 1e-12 * float((np.abs(sample[0]) ** 2).sum()):
        raise InputError(
            "The video is frozen: every frame shows the same image. Check the time axis and how "
            "the video was exported."
        )
    notes = []
    if blank.any():
        notes.append(
            f"{blank.sum()} of {len(blank)} frames are blank, the first being frame "
            f"{blank.argmax()}. They distort the MSD: choose a frame range without them."
        )
    # A copy that was compressed again is close to its original, not equal to it.
    typical = np.maximum(median_filter(change, 9, mode="reflect"), np.quantile(change, 0.9) / 10)
    repeated = int(((change <= 0.02 * typical) & ~blank[1:]).sum())
    if repeated:
        notes.append(
            f"{repeated} of {len(blank)} frames are repeated from the frame before, as happens "
            "when a movie is exported at another frame rate. This distorts the MSD at short lags: "
            "use the original frames."
        )
    clipped = at_high[(high == high.max()) & ~blank].sum()
    if clipped > max(2e-4 * pixels, 3) * len(high):
        notes.append(
            f"{clipped / pixels / len(high):.2%} of the pixels are saturated at {high.max():g}. "
            "Clipping can bias the MSD: record with less light or a shorter exposure."
        )
    return notes

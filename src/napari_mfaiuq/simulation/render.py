"""Drawing particles as Gaussian spots."""

import numpy as np

from napari_mfaiuq.core.arrays import Floats
from napari_mfaiuq.core.compiled import compiled


@compiled(nogil=True)
def add_spots(image: Floats, centres: Floats, peaks: Floats, sd: float) -> None:
    """Add peak · exp(-r² / 2 sd²) around each (y, x) centre, out to r = 3 sd (Appendix A)."""
    height, width = image.shape
    reach = 3 * sd
    across = np.empty(int(2 * reach) + 2)
    for index in range(len(centres)):
        y, x = centres[index, 0], centres[index, 1]
        top, bottom = max(int(np.ceil(y - reach)), 0), min(int(np.floor(y + reach)) + 1, height)
        left, right = max(int(np.ceil(x - reach)), 0), min(int(np.floor(x + reach)) + 1, width)
        if top >= bottom:
            continue
        for column in range(left, right):
            across[column - left] = np.exp(-((column - x) ** 2) / (2 * sd**2))
        for row in range(top, bottom):
            level = peaks[index] * np.exp(-((row - y) ** 2) / (2 * sd**2))
            for column in range(left, right):
                if (row - y) ** 2 + (column - x) ** 2 <= reach**2:
                    image[row, column] += level * across[column - left]

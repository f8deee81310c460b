"""The transform of one chunk of frames."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_mfaiuq._arrays import Complexes, Floats, Ints
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.fourier.stripes import Stripes
from napari_mfaiuq.fourier.window import Window
from napari_mfaiuq.io.video import Video


@dataclass(frozen=True, eq=False)
class Chunk:
    modes: Complexes
    power: Floats
    """The sum of |ŷ|² over the chunk's frames, for each of the transform's `measured` modes."""
    extremes: Floats
    """For each frame: its minimum, its maximum, and the number of pixels at the maximum."""


@dataclass(frozen=True, eq=False)
class FrameTransform:
    """Crops, centres, windows and transforms frames, one at a time so that each stays in cache."""

    video: Video
    window: Window
    kept: Ints
    """Positions in the flattened `rfft2`."""
    measure_all: bool
    """Whether to sum the power of every mode, or only of those kept."""
    offset: float
    unit: float
    """Intensities are taken from `offset` in this unit, to suit float32 whatever their range."""
    stripes: Stripes = field(default_factory=Stripes)

    def __call__(self, start: int, stop: int, out: Complexes | None = None) -> Chunk:
        height, width = self.window.shape
        frames, weights = self._read(start, stop), self.window.weights
        total = weights.sum()
        seen = ... if self.window.cover is None else self.window.cover > 0
        modes = np.empty((len(frames), len(self.kept)), np.complex64) if out is None else out
        power = np.zeros(2 * (height * (width // 2 + 1) if self.measure_all else len(self.kept)))
        extremes = np.empty((len(frames), 3))
        image = np.empty((height, width), np.float32)
        for index, frame in enumerate(frames):
            pixels = frame[seen]
            low, high = pixels.min(), pixels.max()
            if not (np.isfinite(low) and np.isfinite(high)):
                raise InputError(
                    f"Frame {start + index} of those selected has NaN or infinite pixels. Replace "
                    "them, or leave them out with a frame range or a rectangle."
                )
            extremes[index] = low, high, np.count_nonzero(pixels == high)
            self._scale(frame, image)
            self.stripes.remove(image, weights)
            # The window would spread the frame's mean over the lowest rings.
            image -= np.vdot(image, weights) / total
            image *= weights
            transformed = fft.rfft2(image, norm="ortho", workers=1).ravel()
            np.take(transformed, self.kept, out=modes[index], mode="wrap")
            power += np.square((transformed if self.measure_all else modes[index]).view(np.float32))
        return Chunk(modes, power[::2] + power[1::2], extremes)

    def images(self, start: int, stop: int) -> Floats:
        """Some frames as they are before the window, with zero for what is not finite."""
        frames = self._read(start, stop)
        images = np.empty(frames.shape, np.float32)
        for frame, image in zip(frames, images, strict=True):
            self._scale(frame, image)
        return np.nan_to_num(images, copy=False, posinf=0, neginf=0)

    def _read(self, start: int, stop: int) -> NDArray[Any]:
        height, width = self.window.shape
        return self.video.read(start, stop)[:, :height, :width]

    def _scale(self, frame: NDArray[Any], image: Floats) -> None:
        if np.can_cast(frame.dtype, np.float32) and 1e-9 < self.unit < 1e9:
            np.subtract(frame, np.float32(self.offset), out=image, dtype=np.float32)
            image *= np.float32(1 / self.unit)
        else:
            image[:] = (frame.astype(float) - self.offset) / self.unit
        if self.window.cover is not None:
            image[self.window.cover == 0] = 0

"""The transform of one chunk of frames."""

from dataclasses import dataclass, field
from functools import cached_property
from types import EllipsisType

import numpy as np
from scipy import fft

from napari_mfaiuq.core.arrays import Bools, Complexes, Floats, Ints, Pixels
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.fourier.region import Region
from napari_mfaiuq.fourier.stripes import Stripes

Frames = Pixels
"""As (t, y, x), in any real type."""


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

    region: Region
    kept: Ints
    """Positions in the flattened `rfft2`."""
    measure_all: bool
    """Whether to sum the power of every mode, or only of those kept."""
    offset: float
    unit: float
    """Intensities are taken from `offset` in this unit, to suit float32 whatever their range."""
    stripes: Stripes = field(default_factory=Stripes)

    @cached_property
    def seen(self) -> Bools | EllipsisType:
        """The index of the pixels of the box that count."""
        return ... if self.region.window.cover is None else self.region.window.cover > 0

    def __call__(self, frames: Frames, start: int, out: Complexes | None = None) -> Chunk:
        """`start` is the number of the first of the frames."""
        (height, width), weights = self.region.window.shape, self.region.window.weights
        mean = weights / weights.sum()
        # The unit and the transform's normalisation ride on the window, to save passes.
        plain = np.can_cast(frames.dtype, np.float32) and 1e-9 < self.unit < 1e9
        scaled = weights * np.float32((height * width) ** -0.5 / (self.unit if plain else 1))
        modes = np.empty((len(frames), len(self.kept)), np.complex64) if out is None else out
        power = np.zeros(2 * (height * (width // 2 + 1) if self.measure_all else len(self.kept)))
        extremes = np.empty((len(frames), 3))
        image = np.empty((height, width), np.float32)
        for index, frame in enumerate(frames[:, *self.region.box]):
            pixels = frame[self.seen]
            low, high = pixels.min(), pixels.max()
            if not (np.isfinite(low) and np.isfinite(high)):
                raise InputError(
                    f"Frame {start + index} of those selected has NaN or infinite pixels. Replace "
                    "them, or leave them out with a frame range, a rectangle or a mask."
                )
            extremes[index] = low, high, np.count_nonzero(pixels == high)
            self._shift(frame, image, plain)
            self.stripes.remove(image, weights)
            # The window would spread the frame's mean over the lowest rings.
            image -= np.vdot(image, mean)
            image *= scaled
            transformed = fft.fft(fft.rfft(image), axis=0, overwrite_x=True).ravel()
            np.take(transformed, self.kept, out=modes[index], mode="wrap")
            power += np.square((transformed if self.measure_all else modes[index]).view(np.float32))
        return Chunk(modes, power[::2] + power[1::2], extremes)

    def images(self, frames: Frames) -> Floats:
        """The box of each frame as it is before the window, with zero for what is not finite."""
        images = np.empty((len(frames), *self.region.window.shape), np.float32)
        for frame, image in zip(frames[:, *self.region.box], images, strict=True):
            self._shift(frame, image, plain=False)
            self.stripes.remove(image, self.region.window.weights)
            if not np.isfinite(image.sum()):
                np.nan_to_num(image, copy=False, posinf=0, neginf=0)
        return images

    def _shift(self, frame: Frames, image: Floats, plain: bool) -> None:
        """Less the offset and, unless the frame is `plain` enough for float32, over the unit."""
        if plain:
            np.subtract(frame, np.float32(self.offset), out=image, dtype=np.float32)
        else:
            image[:] = (frame.astype(float) - self.offset) / self.unit
        if self.seen is not ...:
            image[~self.seen] = 0

"""The modes of a video as they would be under steady light and without drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_mfaiuq._arrays import Complexes, Floats, Ints
from napari_mfaiuq.fourier.rings import Rings


@dataclass(frozen=True, eq=False)
class Steadied:
    """z(t) = e(t) (ŷ(t) / g(t) - c), with e(t) = exp(i q · X(t)). What is None is left out."""

    raw: Complexes
    rings: Rings
    gain: Floats | None = None
    """g: the brightness of each frame, about 1."""
    path: Floats | None = None
    """X: the (y, x) displacement of the whole sample in each frame, in pixel widths."""
    dust: Complexes | None = None
    """c: the part of each mode that stays with the camera while the sample drifts."""

    @property
    def velocity(self) -> Floats:
        """The mean velocity (y, x), in pixel widths per frame."""
        if self.path is None:
            return np.zeros(2)
        return np.polyfit(np.arange(len(self.path)), self.path, 1)[0]

    @cached_property
    def _turns(self) -> list[Complexes]:
        """exp(i q X) along each axis, as (frame, k - lowest k): far fewer than one per mode."""
        assert self.path is not None
        tables = []
        for shift, k, step in zip(self.path.T, self.rings.k.T, self.rings.steps, strict=True):
            angle = np.outer(shift, step * np.arange(k.min(), k.max() + 1)) % (2 * np.pi)
            tables.append(np.exp(1j * angle.astype(np.float32)))
        return tables

    @cached_property
    def _places(self) -> Ints:
        return self.rings.k - self.rings.k.min(axis=0)

    def turn(self, columns: slice | Ints) -> Complexes:
        """e, as (frame, mode)."""
        (along_y, along_x), (y, x) = self._turns, self._places[columns].T
        return along_y.take(y, axis=1) * along_x.take(x, axis=1)

    def moving(self, columns: slice | Ints) -> Complexes:
        """z, as (frame, mode)."""
        modes = self.raw[:, columns] if isinstance(columns, slice) else self.raw.take(columns, 1)
        if self.gain is not None:
            modes = modes * (1 / self.gain[:, None]).astype(np.float32)
        if self.dust is not None:
            modes = modes - self.dust[columns]
        return modes if self.path is None else modes * self.turn(columns)

    def modes(self, columns: slice | Ints) -> Complexes:
        """z with the time average of e c put back.

        Where e hardly turns, c is only a guess. The fit allows for a constant in each mode, so it
        then does not rest on the guess.
        """
        if self.dust is None:
            return self.moving(columns)
        return self.moving(columns) + self.dust[columns] * self.turn(columns).mean(axis=0)

"""The modes of a video as they would be under steady light and without drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_mfaiuq.core.arrays import Complexes, Floats, Ints
from napari_mfaiuq.fourier.rings import Rings
from napari_mfaiuq.fourier.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Steadied:
    """z(t) = e(t) (ŷ(t) / g(t) - c), with e(t) = exp(i q · X(t)). What is None is left out."""

    raw: Complexes
    rings: Rings
    timeline: Timeline
    """t counts its steps."""
    patch: Complexes | None = None
    """ŷ at the timeline's bridged steps."""
    gain: Floats | None = None
    """g: the brightness of each frame, about 1."""
    path: Floats | None = None
    """X: the (y, x) displacement of the whole sample in each frame, in pixel widths."""
    dust: Complexes | None = None
    """c: the part of each mode that stays with the camera while the sample drifts."""

    @classmethod
    def plain(cls, raw: Complexes, rings: Rings) -> "Steadied":
        """Every frame, as it is."""
        return cls(raw, rings, Timeline(np.arange(len(raw))))

    def __len__(self) -> int:
        return len(self.timeline.frames)

    @cached_property
    def velocity(self) -> Floats:
        """The mean velocity (y, x), in pixel widths per step."""
        if self.path is None:
            return np.zeros(2)
        return np.polyfit(np.arange(len(self.path)), self.path, 1)[0]

    @cached_property
    def _turns(self) -> list[Complexes]:
        """exp(i q X) along each axis, as (frame, k - lowest k): far fewer than one per mode."""
        assert self.path is not None
        tables = []
        for shift, k, step in zip(self.path.T, self.rings.k.T, self.rings.steps, strict=True):
            cycles = np.outer(shift, step / (2 * np.pi) * np.arange(k.min(), k.max() + 1))
            angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
            tables.append(np.stack([np.cos(angle), np.sin(angle)], -1).view(np.complex64)[..., 0])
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
        if self.timeline.faults:
            modes = modes[self.timeline.frames]
        if self.patch is not None:
            modes[self.timeline.bridged] = self.patch[:, columns]
        if self.gain is not None:
            modes = modes * (1 / self.gain[:, None]).astype(np.float32)
        if self.dust is not None:
            modes = modes - self.dust[columns]
        return modes if self.path is None else modes * self.turn(columns)

    def _state(self, step: int) -> tuple[Complexes | float, float, Complexes | float]:
        """e, g and c at one step, for every column."""
        turn = 1.0 if self.path is None else np.exp(1j * (self.rings.vectors @ self.path[step]))
        gain = 1.0 if self.gain is None else self.gain[step]
        return turn, gain, 0.0 if self.dust is None else self.dust

    def at(self, step: int) -> Complexes:
        """z at one step, for every column."""
        turn, gain, dust = self._state(step)
        modes = self.raw[self.timeline.frames[step]]
        if self.patch is not None and step in self.timeline.bridged:
            modes = self.patch[np.searchsorted(self.timeline.bridged, step)]
        return turn * (modes / gain - dust)

    def unsteadied(self, step: int, moving: Complexes) -> Complexes:
        """The ŷ that has this z at that step."""
        turn, gain, dust = self._state(step)
        return np.asarray((moving / turn + dust) * gain, complex)

    def time_average(self) -> Complexes:
        """Each mode's mean in the camera's frame: a first guess at its dust."""
        weights = np.zeros(len(self.raw), np.float32)
        weights[self.timeline.frames] = 1 if self.gain is None else 1 / self.gain
        weights[self.timeline.frames[self.timeline.bridged]] = 0
        weights /= np.float32(np.count_nonzero(weights))
        return (weights @ self.raw.view(np.float32)).view(np.complex64)

    def modes(self, columns: slice | Ints) -> Complexes:
        """z with the time average of e c put back.

        Where e hardly turns, c is only a guess. The fit allows for a constant in each mode, so it
        then does not rest on the guess.
        """
        if self.dust is None:
            return self.moving(columns)
        return self.moving(columns) + self.dust[columns] * self.turn(columns).mean(axis=0)

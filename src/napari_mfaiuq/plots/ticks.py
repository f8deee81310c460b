"""Logarithmic axes that draw quickly. matplotlib's own spend most of a redraw on their ticks."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from napari_mfaiuq.core.arrays import Floats

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def make_log(axes: Axes, name: Literal["x", "y"], color: str) -> None:
    """Give one axis a logarithmic scale."""
    axes.set(**{f"{name}scale": "log"})
    axis = getattr(axes, f"{name}axis")
    axis.set_major_locator(_Decades())
    axis.set_major_formatter(_Plain())
    axis.set_minor_locator(NullLocator())
    axes.add_artist(_MinorTicks(axes, name, color))


def _multiples(low: float, high: float, steps: Sequence[int]) -> Floats:
    decades = np.arange(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1.0)
    values = np.outer(10**decades, steps).ravel().astype(float)
    return values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]


class _Decades(LogLocator):
    """As many round values as have room, at any zoom."""

    def tick_values(self, vmin: float, vmax: float) -> Floats:  # type: ignore[override]
        low, high = sorted(np.clip([vmin, vmax], 1e-300, 1e300))
        room = int(np.clip(self.axis.get_tick_space(), 3, 9))  # type: ignore[union-attr]
        decades = _multiples(low, high, [1])
        if len(decades) > 2:
            return decades[np.log10(decades).round() % math.ceil(len(decades) / room) == 0]
        for steps in [1, 2, 5], [1, 3]:
            if 3 <= len(values := _multiples(low, high, steps)) <= room:
                return values
        if len(decades) == 2:
            return decades
        if high > 5 * low and len(values := _multiples(low, high, [1, 3])) > 1:
            return values
        for bins in min(room, 5), 6:
            values = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
            if len(values := values[(values >= low) & (values <= high)]) > 1:
                break
        return values


class _Plain(Formatter):
    """0.01 and 100, or 10⁻⁶ where that is shorter, in plain text."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if all(0.00099 < value < 10001 for value in values):
            return [self(value) for value in values]
        parts = (f"{value:.5e}".split("e") for value in values)
        return [
            f"{float(digits):g}×" * (float(digits) != 1) + "10" + str(int(power)).translate(_RAISED)
            for digits, power in parts
        ]


class _MinorTicks(Line2D):
    """All of an axis's minor ticks as one artist."""

    def __init__(self, axes: Axes, name: str, color: str) -> None:
        self._axis, self._across = getattr(axes, f"{name}axis"), name == "x"
        marker: Any = TICKDOWN if self._across else TICKLEFT
        super().__init__(
            [],
            [],
            linestyle="",
            marker=marker,
            markersize=2,
            markeredgewidth=0.6,
            color=color,
            clip_on=False,
            transform=getattr(axes, f"get_{name}axis_transform")(),
        )

    def draw(self, renderer: RendererBase) -> None:
        low, high = sorted(np.clip(self._axis.get_view_interval(), 1e-300, 1e300))
        values = _multiples(low, high, range(1, 10) if high / 1e8 < low else [1])
        points = values, np.zeros_like(values)
        self.set_data(*points[:: 1 if self._across else -1])
        super().draw(renderer)

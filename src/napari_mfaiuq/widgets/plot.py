"""A matplotlib canvas that pans by dragging and zooms with the wheel or a box."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from matplotlib.backends.backend_qt import NavigationToolbar2QT
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from qtpy.QtWidgets import QSizePolicy

from napari_mfaiuq.plots import Theme
from napari_mfaiuq.widgets.jobs import single_shot

_ZOOM_STEP = 0.8


class Plot(FigureCanvasQTAgg):
    def __init__(self, delay: int) -> None:
        """`delay`, in ms, keeps two plots from being drawn in one turn of the event loop."""
        super().__init__(Figure(dpi=96))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumSize(200, 100)
        self.mpl_connect("scroll_event", self._on_wheel)
        # Its icons do not follow the theme, so it stays hidden behind plain controls.
        self.tools = NavigationToolbar2QT(self, self)
        self.tools.hide()
        self.tools.pan()
        self._key: Hashable = None
        self._wanted: tuple[Callable[..., None] | None, Theme] = None, Theme()
        self._timer = single_shot(self, delay, self._build)
        self._render = single_shot(self, 1, self.draw)

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._render.isActive())

    def show_plot(self, draw: Callable[..., None] | None, key: Hashable, theme: Theme) -> None:
        """Call `draw(figure, theme=theme)` soon, unless `key` is that of what is shown."""
        if (key := (key, draw is None, theme)) != self._key:
            self._key, self._wanted = key, (draw, theme)
            self._timer.start()

    def _build(self) -> None:
        draw, theme = self._wanted
        for axes in self.figure.axes:
            self.figure.delaxes(axes)
        self.figure.set(facecolor=theme.background, layout_engine="none")
        if draw:
            draw(self.figure, theme=theme)
        self.tools.update()
        self._render.start()

    def draw_idle(self) -> None:
        # matplotlib's own timer has no parent, and would fire after the dock is gone.
        if hasattr(self, "_render") and not self._render.isActive():
            self._render.start()

    def _on_wheel(self, event: Any) -> None:
        if (axes := event.inaxes) is None or not axes.get_navigate():
            return
        self.tools.push_current()
        pointer = np.array([event.x, event.y])
        corners = pointer + (axes.bbox.get_points() - pointer) * _ZOOM_STEP**event.step
        x, y = axes.transData.inverted().transform(corners).T
        if np.isfinite([x, y]).all():
            axes.set(xlim=x, ylim=y)
            self.draw_idle()

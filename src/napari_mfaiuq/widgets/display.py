"""The lower part of the workbench: a headline, its notes, a plot and a small table."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from magicgui.widgets import Table
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg, NavigationToolbar2QT
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from napari_mfaiuq.plots import Theme, draw_msd, new_figure
from napari_mfaiuq.widgets.forms import button, caption, check_box

_ZOOM_STEP = 0.8
_NOTE_LINES = 3
_TABLE_ROWS = 3


@dataclass(frozen=True)
class View:
    """All that a tab wants shown."""

    headline: str
    notes: Sequence[str] = ()
    is_error: bool = False
    draw: Callable[..., None] | None = None
    """Takes a Figure and a `theme`."""
    key: Hashable = None
    """The plot and the table are redrawn only when this changes."""
    table: pd.DataFrame | None = None
    """Text to show below the plot."""
    exports: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The tables behind the plot, by name. A plot without any is provisional, and is not saved."""


def _hex(color: Any) -> str:
    return "#{:02x}{:02x}{:02x}".format(*color.as_rgb_tuple()[:3])


class _Notes(QScrollArea):
    """As high as its text, up to a few lines."""

    def __init__(self) -> None:
        super().__init__(widgetResizable=True)
        self.label = caption()
        self.label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWidget(self.label)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def fit(self, width: int, lines: int) -> None:
        most = lines * self.label.fontMetrics().lineSpacing() + 4
        self.setFixedHeight(min(self.label.heightForWidth(width - 4), most) + 4)
        self.setVisible(bool(self.label.text()))


class Display(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.view = View("")
        self._viewer = viewer
        self._theme = Theme()
        self._drawn: Hashable = None
        self.headline = caption()
        self.headline.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.notes = _Notes()
        self.figure = Figure(dpi=96)
        self.canvas = FigureCanvasQTAgg(self.figure)
        self.canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.canvas.setMinimumHeight(160)
        self.canvas.mpl_connect("scroll_event", self._on_wheel)
        # Its icons do not follow the theme, so it stays hidden behind two plain controls.
        self.toolbar = NavigationToolbar2QT(self.canvas, self)
        self.toolbar.hide()
        self.toolbar.pan()
        self.zoom_box = check_box(
            "Zoom",
            "Drag a box to zoom in on it. Otherwise dragging pans. The wheel always zooms.",
            self._choose_tool,
        )
        self.reset_button = button("Reset", "Show the whole plot again.", self.toolbar.home)
        self.table = Table()
        self.table.native.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.native.verticalHeader().hide()
        header = self.table.native.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setStretchLastSection(True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for widget in self.headline, self.notes, self.canvas, self.table.native:
            layout.addWidget(widget, int(widget is self.canvas))
        # The first plot loads fonts, which is better done now than in the middle of a run.
        warm_up = new_figure(1, 1)
        draw_msd(warm_up, None)
        warm_up.canvas.draw()

    def show_view(self, view: View) -> None:
        self.view = view
        colors = get_theme(self._viewer.theme)
        theme = Theme(background=_hex(colors.background), foreground=_hex(colors.text))
        alarm, warning = ("#ff8a80", "#f0c93f") if theme.dark else ("#b3261e", "#7a4a00")
        _set(self.headline, view.headline, f"color: {alarm}" if view.is_error else "font-weight: bold")
        _set(self.notes.label, "\n".join(f"• {note}" for note in view.notes), f"color: {warning}")
        self._fit_notes()
        if (key := (view.key, view.draw is None, theme)) == self._drawn:
            return
        self._drawn = key
        if view.draw:
            view.draw(self.figure, theme=theme)
        else:
            for axes in self.figure.axes:
                self.figure.delaxes(axes)
            self.figure.set(facecolor=theme.background, layout_engine="none")
        self.toolbar.update()
        self.canvas.draw_idle()
        self._show_table(view.table)

    def _show_table(self, table: pd.DataFrame | None) -> None:
        native = self.table.native
        native.setVisible(table is not None and not table.empty)
        if table is None:
            return
        self.table.value = {"data": [[""] * table.shape[1]] * len(table), "index": list(table.index), "columns": list(table)}
        for (line, column), text in np.ndenumerate(table.to_numpy()):
            native.item(line, column).setText(text)
        height = native.fontMetrics().height() + 4
        native.verticalHeader().setMinimumSectionSize(height)
        native.verticalHeader().setDefaultSectionSize(height)
        rows = min(len(table), _TABLE_ROWS * (1 + (self.height() > 650)))
        native.setFixedHeight(native.horizontalHeader().sizeHint().height() + rows * height + 6)

    def _fit_notes(self) -> None:
        self.notes.fit(self.width(), _NOTE_LINES * (1 + (self.height() > 650)))

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_notes()

    def _choose_tool(self) -> None:
        (self.toolbar.zoom if self.zoom_box.value else self.toolbar.pan)()

    def _on_wheel(self, event: Any) -> None:
        if (axes := event.inaxes) is None or not axes.get_navigate():
            return
        self.toolbar.push_current()
        pointer = np.array([event.x, event.y])
        corners = pointer + (axes.bbox.get_points() - pointer) * _ZOOM_STEP**event.step
        x, y = axes.transData.inverted().transform(corners).T
        if np.isfinite([x, y]).all():
            axes.set(xlim=x, ylim=y)
            self.canvas.draw_idle()


def _set(label: Any, text: str, style: str) -> None:
    label.setText(text)
    if label.styleSheet() != style:
        label.setStyleSheet(style)

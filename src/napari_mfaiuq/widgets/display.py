"""The lower part of the workbench: a headline, its notes, a plot and a small table."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QHeaderView,
    QScrollArea,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_mfaiuq.plots import Theme, draw_msd, new_figure
from napari_mfaiuq.widgets.forms import button, caption, check_box, tip
from napari_mfaiuq.widgets.plot import Plot

_TALL = 600
"""From this height in pixels there is room for more notes and rows."""


@dataclass(frozen=True)
class View:
    """All that a tab wants shown."""

    headline: str
    notes: Sequence[str] = ()
    is_error: bool = False
    draw: Callable[..., None] | None = None
    """Takes a Figure and a `theme`."""
    key: Hashable = None
    """The plot is redrawn only when this changes."""
    table: pd.DataFrame | None = None
    """Text to show below the plot."""
    exports: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The tables behind the plot, by name. A plot without any is provisional and is not saved."""
    size: tuple[float, float] = (5.2, 3.9)
    """Of the saved plot, in inches."""


def _hex(color: Any) -> str:
    return "#{:02x}{:02x}{:02x}".format(*color.as_rgb_tuple()[:3])


class Text(QScrollArea):
    """Plain text that can be selected. It scrolls past a few lines, so it never widens the dock."""

    def __init__(self, lines: int) -> None:
        super().__init__()
        self.lines = lines
        self._label = caption()
        self._label.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._label.setMinimumWidth(1)
        self.setWidget(self._label)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.hide()

    def text(self) -> str:
        return self._label.text()

    def say(self, text: str, style: str = "") -> None:
        self._label.setText(text)
        if self._label.styleSheet() != style:
            self._label.setStyleSheet(style)
        self.setVisible(bool(text))
        self.fit()

    def fit(self) -> None:
        margin = 2 * self.frameWidth()
        most = self.lines * self._label.fontMetrics().lineSpacing() + 4
        self.setFixedHeight(
            max(min(self._label.heightForWidth(self.width() - margin), most), 0) + margin
        )

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self.fit()


class Display(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.view = View("")
        self._viewer = viewer
        self.headline, self.notes, self.status = Text(5), Text(3), Text(4)
        self.plot, self.aside = Plot(1), Plot(30)
        self.zoom_box = check_box(
            "Zoom",
            "Drag a box to zoom in on it. Otherwise dragging pans. The wheel always zooms.",
            self._choose_tool,
        )
        self.reset_button = button("Reset", "Show the whole plot again.", self._reset)
        self.table = QTableWidget()
        self.table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.table.setWordWrap(False)
        self.table.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.table.verticalHeader().hide()
        self._plots = QBoxLayout(QBoxLayout.Direction.LeftToRight)
        self._plots.addWidget(self.plot, 1)
        self._plots.addWidget(self.aside, 1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.headline)
        layout.addWidget(self.notes)
        layout.addLayout(self._plots, 1)
        layout.addWidget(self.table)
        layout.addWidget(self.status)
        # The first plot loads fonts, which is better done now than in the middle of a run.
        warm_up = new_figure(1, 1)
        draw_msd(warm_up, None)
        warm_up.canvas.draw()

    def _theme(self) -> Theme:
        colors = get_theme(self._viewer.theme)
        return Theme(background=_hex(colors.background), foreground=_hex(colors.text))

    def _alarm(self) -> str:
        return "color: #ff8a80" if self._theme().dark else "color: #b3261e"

    def say(self, message: str, is_error: bool = False) -> None:
        """Report on opening, saving or copying, below the plot."""
        self.status.say(message, self._alarm() if is_error else "")

    def show_view(self, view: View, aside: View | None = None) -> None:
        """Of `aside`, only the plot is shown."""
        self.view, theme = view, self._theme()
        self.headline.say(view.headline, self._alarm() if view.is_error else "font-weight: bold")
        notes = "\n".join(f"• {note}" for note in dict.fromkeys(view.notes))
        self.notes.say(notes, "color: #f0c93f" if theme.dark else "color: #7a4a00")
        self.plot.show_plot(view.draw, view.key, theme)
        self.aside.setVisible(aside is not None)
        self.aside.show_plot(aside.draw if aside else None, aside and aside.key, theme)
        self.zoom_box.enabled = self.reset_button.enabled = view.draw is not None
        self._show_table()

    def _show_table(self) -> None:
        table, widget = self.view.table, self.table
        widget.setVisible(table is not None and not table.empty)
        if table is None:
            return
        widget.setRowCount(len(table))
        widget.setColumnCount(table.shape[1])
        widget.setHorizontalHeaderLabels(list(table))
        for (line, column), text in np.ndenumerate(table.to_numpy()):
            item = QTableWidgetItem(text)
            item.setToolTip(tip(text))
            widget.setItem(line, column, item)
        header = widget.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(table.shape[1] - 1, QHeaderView.ResizeMode.Stretch)
        height = widget.fontMetrics().height() + 4
        widget.verticalHeader().setMinimumSectionSize(height)
        widget.verticalHeader().setDefaultSectionSize(height)
        rows = min(len(table), 7 if self.height() > _TALL else 3)
        widget.setFixedHeight(header.sizeHint().height() + rows * height + 2 * widget.frameWidth())

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        tall = self.height() > _TALL
        self.notes.lines = 7 if tall else 3
        self.notes.fit()
        direction = QBoxLayout.Direction
        self._plots.setDirection(direction.TopToBottom if tall else direction.LeftToRight)
        self._show_table()

    def _choose_tool(self) -> None:
        for plot in self.plot, self.aside:
            (plot.tools.zoom if self.zoom_box.value else plot.tools.pan)()

    def _reset(self) -> None:
        for plot in self.plot, self.aside:
            plot.tools.home()

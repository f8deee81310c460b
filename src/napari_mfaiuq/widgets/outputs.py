"""The buttons below the plot: its table, the files to save, and the text to copy."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QMenu

from napari_mfaiuq.io.export import FIGURE_SUFFIXES, write_csv, write_figure
from napari_mfaiuq.io.results import SUFFIX
from napari_mfaiuq.io.settings_file import write_settings
from napari_mfaiuq.plots import WHITE, new_figure
from napari_mfaiuq.report import methods_paragraph, python_code
from napari_mfaiuq.widgets.display import Display, View
from napari_mfaiuq.widgets.files import Dialogs
from napari_mfaiuq.widgets.forms import button, menu_button
from napari_mfaiuq.widgets.inputs import Inputs
from napari_mfaiuq.widgets.jobs import explain
from napari_mfaiuq.widgets.session import Session
from napari_mfaiuq.widgets.tables import show_features
from napari_mfaiuq.widgets.tabs.tab import Tab


class Outputs:
    def __init__(
        self, inputs: Inputs, session: Session, display: Display, dialogs: Dialogs
    ) -> None:
        self._inputs, self._session, self._display = inputs, session, display
        self._dialogs = dialogs
        self._tab: Tab | None = None
        self.table_button = button(
            "Table", "Show the numbers behind the plot in napari's features table.", self._table
        )
        self.save_menu = QMenu(display)
        self.save_menu.aboutToShow.connect(self._fill_menu)
        self.save_button = menu_button(
            "Save", "Save the result, the plot, its tables or the settings.", self.save_menu
        )
        self.python_button = button(
            "Copy Python", "Copy a script that gives this MSD again.", self._copy_python
        )
        self.methods_button = button(
            "Copy methods",
            "Copy a paragraph on how this MSD was measured, with the citation.",
            self._copy_methods,
        )
        self.buttons = self.table_button, self.save_button, self.python_button, self.methods_button

    def follow(self, tab: Tab) -> None:
        """`tab` is the one whose view is on display."""
        self._tab = tab
        self.table_button.enabled = bool(self._display.view.exports)
        self.python_button.enabled = self.methods_button.enabled = bool(self._session.current)

    def _table(self) -> None:
        assert self._tab
        table_layer, table = self._tab.table_layer, self._tab.table
        table_layer.follow(table, self._tab.source, wanted=True)
        # A saved result's own layer is its table.
        layer = self._inputs.layer if table is None else table_layer.layer
        show_features(self._inputs.viewer, layer)

    def _fill_menu(self) -> None:
        assert self._tab
        run, view, source = self._session.current, self._display.view, self._tab.source
        self.save_menu.clear()

        def entry(text: str, name: str, suffixes: Sequence[str], write: Any) -> None:
            action = self.save_menu.addAction(text.replace("&", "&&"))
            action.setEnabled(write is not None)
            action.triggered.connect(lambda *_: self._save(f"{source} {name}", suffixes, write))

        entry("Result, to reopen…", "", [SUFFIX], run and run.result.save)
        plot = partial(_write_plot, view) if view.exports else None
        entry("Plot as PNG, SVG or PDF…", "plot", FIGURE_SUFFIXES, plot)
        for name, table in view.exports.items():
            entry(f"{name} as CSV…", name, [".csv"], partial(write_csv, table))
        entry("Settings…", "settings", [".json"], self._write_settings)

    def _write_settings(self, path: Path, *, overwrite: bool) -> None:
        settings, size, interval = self._inputs.setup()
        # With the plane that is on screen, and without a series, which other files may lack.
        if request := self._session.request:
            settings = replace(request.settings, series=None)
            scale = request.calibration
            # The command line reads files, so it knows nothing of a layer's scale.
            size = scale.pixel_size if scale.pixel_size_source == "layer" else size
            interval = scale.frame_interval if scale.frame_interval_source == "layer" else interval
        write_settings(
            settings, path, pixel_size=size, frame_interval=interval, overwrite=overwrite
        )

    def _save(self, name: str, suffixes: Sequence[str], write: Callable[..., Any]) -> None:
        try:
            if path := self._dialogs.save(name, suffixes, write):
                self._display.say(f"Saved {path.name}.")
        except Exception as error:  # noqa: BLE001
            self._display.say(f"Not saved. {explain(error)}", is_error=True)

    def _copy_python(self) -> None:
        assert self._session.current
        result, layout = self._session.current.result, self._inputs.layout
        video, setup = self._inputs.expression()
        if video and layout and layout.time and result.settings.time_axis is None:
            # A bare array has lost the labels that said which axis is time.
            result = replace(result, settings=replace(result.settings, time_axis=str(layout.time)))
        self._copy(python_code(result, video=video, setup=setup), "the Python")

    def _copy_methods(self) -> None:
        assert self._session.current
        self._copy(methods_paragraph(self._session.current.result), "the methods paragraph")

    def _copy(self, text: str, name: str) -> None:
        QApplication.clipboard().setText(text)
        self._display.say(f"Copied {name} to the clipboard.")


def _write_plot(view: View, path: Path, *, overwrite: bool) -> None:
    assert view.draw
    figure = new_figure(*view.size)
    view.draw(figure, theme=WHITE)
    write_figure(figure, path, overwrite=overwrite)

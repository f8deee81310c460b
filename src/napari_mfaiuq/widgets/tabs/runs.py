"""The current run's plots, and the runs that are kept to lay over it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QListWidgetItem, QSizePolicy

from napari_mfaiuq import plots
from napari_mfaiuq.comparison import MFAIUQ
from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets.display import View
from napari_mfaiuq.widgets.forms import Choice, button, row, stack, tip
from napari_mfaiuq.widgets.inputs import Inputs
from napari_mfaiuq.widgets.layers import add, find
from napari_mfaiuq.widgets.session import Run, Session
from napari_mfaiuq.widgets.tables import TableLayer, result_layer
from napari_mfaiuq.widgets.tabs.tab import Tab, units

PLOTS: dict[str, Callable[..., None]] = {
    "MSD": plots.draw_msd,
    "Slope α": plots.draw_alpha,
    "Rings": plots.draw_spectrum,
    "ISF": plots.draw_isf,
    "Residuals": plots.draw_residuals,
}


class RunsTab(Tab):
    def __init__(self, inputs: Inputs, session: Session) -> None:
        super().__init__(inputs, session, TableLayer(inputs.viewer, "MSD", automatic=True))
        self.plot_choice = Choice(
            "MSD: the curve, its 95% band and its knots. Slope α: 1 is diffusion and 0 is arrest. "
            "Rings: the power spectrum, with the rings fitted. ISF: the measured decay against the "
            "fitted one. Residuals: where the model misses the data."
        )
        self.plot_choice.offer([(name, name) for name in PLOTS])
        self.plot_choice.native.setMinimumContentsLength(7)
        self.plot_choice.changed.connect(self.notify)
        self.list = QListWidget(
            toolTip=tip("Tick a run to lay it over the plots. Double-click to rename it.")
        )
        self.list.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        self.list.itemChanged.connect(self.notify)
        self.list.currentRowChanged.connect(self.notify)
        self._kept: list[Run] = []
        self.keep_button = button(
            "Keep this run", "Keep the current curve, to compare later ones with it.", self._keep
        )
        self.restore_button = button(
            "Go back to it", "Return to the selected run's layer and settings.", self._restore
        )
        self.rename_button = button("Rename", "Name the selected run.", self._rename)
        self.remove_button = button("Remove", "Forget the selected run.", self._remove)
        self._selection_buttons = self.restore_button, self.rename_button, self.remove_button
        stack(self, self.list, row(self.keep_button, *self._selection_buttons), stretch=0)

    @property
    def table(self) -> pd.DataFrame | None:
        # A saved result's own layer is its table.
        run = self.session.current
        return run.table if run and run.request.revision is not None else None

    def follow(self) -> None:
        run = self.session.current
        self.keep_button.enabled = run is not None and run not in self._kept
        for control in self._selection_buttons:
            control.enabled = self.list.currentRow() >= 0

    def _names(self) -> list[str]:
        """Distinct, however the user has named them."""
        names: list[str] = []
        for index in range(len(self._kept)):
            name = self.list.item(index).text().strip() or "unnamed"
            while name in (*names, MFAIUQ):
                name += "′"
            names.append(name)
        return names

    def overlays(self, wanted: tuple[str, str] | None) -> tuple[dict[str, Result], list[str]]:
        """The ticked runs other than the current one, and notes on those in other units."""
        shown, notes = {}, []
        for index, (name, run) in enumerate(zip(self._names(), self._kept, strict=True)):
            ticked = self.list.item(index).checkState() == Qt.CheckState.Checked
            if ticked and run is not self.session.current:
                wanted = wanted or units(run.result)
                if units(run.result) == wanted:
                    shown[name] = run.result
                else:
                    notes.append(f"“{name}” is in other units, so it is not shown.")
        return shown, notes

    def view(self) -> View:
        session, run, name = self.session, self.session.current, self.plot_choice.value
        scale = session.request and session.request.calibration
        overlays, notes = self.overlays((scale.length_unit, scale.time_unit) if scale else None)
        previous = None if session.previous in overlays.values() else session.previous
        options: dict[str, Any] = {}
        if run is None:
            status = self.without_result()
            if name != "MSD" or not (previous or overlays or session.preview is not None):
                return status
            options = {"overlays": overlays, "previous": previous, "preview": session.preview}
            key = "waiting", *overlays.items(), previous, session.preview is None
            draw = partial(plots.draw_msd, result=None, **options)
            return View(status.headline, notes, status.is_error, draw, key)
        if name in ("MSD", "Slope α"):
            label = self._names()[self._kept.index(run)] if run in self._kept else MFAIUQ
            options = {"label": label, "overlays": overlays}
        if name == "MSD" and previous is not run.result:
            options["previous"] = previous
        return View(
            run.headline,
            [*run.result.notes, *notes],
            draw=partial(PLOTS[name], result=run.result, **options),
            key=(name, run, *overlays.items(), options.get("label"), options.get("previous")),
            exports={"MSD": run.table},
        )

    def rings(self) -> View:
        """The rings on the power spectrum, to stand beside the curve and its knots."""
        if (run := self.session.current) is None:
            return View("")
        return View("", draw=partial(plots.draw_spectrum, result=run.result), key=run)

    def _keep(self) -> None:
        if (run := self.session.current) is None:
            return
        self._kept.append(run)
        result = run.result
        item = QListWidgetItem(
            f"{self.source}, {len(result.rings)} rings, {len(result.knots)} knots"
        )
        item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable | Qt.ItemFlag.ItemIsUserCheckable)
        item.setCheckState(Qt.CheckState.Checked)
        item.setToolTip(tip(run.headline))
        self.list.addItem(item)
        self.list.setCurrentItem(item)

    def _restore(self) -> None:
        run = self._kept[self.list.currentRow()]
        if layer := find(self.viewer, run.request.layer):
            self.inputs.list_layers(layer)
            self.inputs.show(run.request.settings, run.request.calibration)
            self.session.remember(run)
        else:
            name = self._names()[self.list.currentRow()]
            add(self.viewer, result_layer(run.result, name, self.viewer))

    def _rename(self) -> None:
        self.list.editItem(self.list.currentItem())

    def _remove(self) -> None:
        index = self.list.currentRow()
        self.list.takeItem(index)
        del self._kept[index]
        self.notify()

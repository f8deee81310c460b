"""Tables as layers. napari has no table layer, so each is a hidden Points layer with features."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from napari import Viewer
from napari.layers import Layer
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QWidget

from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets.layers import SHOWN, LayerData, add, keeping_selection, move, placement

_TABLE, _RESULT = "mfaiuq_table", "mfaiuq_result"
_EARLIER = " (earlier run)"
_UNITS = {
    **dict.fromkeys(["lag_time", "lag_start", "lag_stop", "bands_part"], "{time}"),
    **dict.fromkeys(["msd", "msd_major", "msd_minor"], "{length}²"),
    **dict.fromkeys(["storage", "loss", "magnitude"], "Pa"),
    **dict.fromkeys(["velocity_y", "velocity_x"], "{length}/{time}"),
    **dict.fromkeys(["y", "x"], "px"),
    "diffusion": "{length}²/{time}",
    "omega": "rad/s",
    "time": "{clock}",
}


def is_table(layer: Layer) -> bool:
    return _TABLE in layer.metadata or _RESULT in layer.metadata


def saved_result(layer: Layer | None) -> Result | None:
    """The result of a layer that was opened from a result file."""
    return None if layer is None else layer.metadata.get(_RESULT)


def with_units(table: pd.DataFrame) -> pd.DataFrame:
    """The table with units in its headings, so that they go wherever napari copies or saves it."""
    names = {
        "length": table.attrs.get("length_unit"),
        "time": table.attrs.get("time_unit"),
        "clock": table.clock_unit.iloc[0] if "clock_unit" in table else None,
    }

    def heading(column: str) -> str:
        unit = _UNITS.get(re.sub(r"_(lower|upper)$", "", column))
        return f"{column} ({unit.format_map(names)})" if unit else column

    table = table.drop(columns="clock_unit", errors="ignore")
    return table.rename(columns=heading).reset_index(drop=True)


def _place(viewer: Viewer | None) -> dict[str, object]:
    """Over another layer's image. Another place or unit would move the view, or raise a notice."""
    others = [x for x in viewer.layers if not is_table(x)] if viewer else []
    host = max(others, key=lambda x: (SHOWN not in x.metadata, x.ndim), default=None)
    return {} if host is None else placement(host, [host.ndim - 2, host.ndim - 1])


def _layer_data(table: pd.DataFrame, viewer: Viewer | None, **options: object) -> LayerData:
    options |= {"features": with_units(table), "visible": False}
    # With only two dimensions, it keeps no slider alive once its video is gone.
    return np.zeros((len(table), 2)), options | _place(viewer), "points"


def result_layer(result: Result, name: str, viewer: Viewer | None) -> LayerData:
    return _layer_data(result.to_dataframe(), viewer, name=name, metadata={_RESULT: result})


def align(viewer: Viewer) -> None:
    """Keep every table over the other layers, as those come, go and change."""
    tables = [layer for layer in viewer.layers if is_table(layer) and layer.ndim == 2]
    if tables and (place := _place(viewer)):
        for layer in tables:
            move(layer, place)


class TableLayers:
    """A kind of table, with a layer for each video. One that the user renames is left alone."""

    def __init__(self, viewer: Viewer, kind: str, *, automatic: bool) -> None:
        self._viewer, self._kind, self._automatic = viewer, kind, automatic
        self._held: dict[str | None, pd.DataFrame] = {}
        self._stamps: dict[str, Hashable] = {}

    def layer(self, video: str | None) -> Layer | None:
        layers = self._viewer.layers
        return next((x for x in layers if x.metadata.get(_TABLE) == self._mark(video, x)), None)

    def _mark(self, video: str | None, layer: Layer) -> Hashable:
        return self._kind, video, layer.name

    def follow(
        self, table: pd.DataFrame | None, video: str | None, source: str, *, wanted: bool = False
    ) -> None:
        """Hold `table`, or without one say in the name that the settings or data have moved on.

        A layer that the user deleted stays away until it is `wanted` or there is a new table.
        """
        if table is None:
            self._outdate(video)
            return
        layer, name = self.layer(video), f"{self._kind} of {source}"
        is_new, self._held[video] = table is not self._held.get(video), table
        if layer is None and (wanted or (self._automatic and is_new)):
            with keeping_selection(self._viewer):
                data = _layer_data(table, self._viewer, name=name, metadata={_TABLE: 0})
                layer = add(self._viewer, data)
        elif layer is not None and is_new:
            if len(layer.data) != len(table):
                layer.data = np.zeros((len(table), 2))
            layer.features = with_units(table)
        if layer is not None:
            self._name(layer, video, name)

    def watch(self, stamps: Mapping[str, Hashable]) -> None:
        """Outdate the tables of videos that are gone, or whose stamp has changed."""
        for video in self._stamps:
            if self._stamps[video] != stamps.get(video):
                self._outdate(video)
        self._stamps = dict(stamps)
        self._held = {v: table for v, table in self._held.items() if v is None or v in stamps}

    def _outdate(self, video: str | None) -> None:
        if (layer := self.layer(video)) is not None:
            self._name(layer, video, layer.name.partition(_EARLIER)[0] + _EARLIER)

    def _name(self, layer: Layer, video: str | None, name: str) -> None:
        # napari adds a number to a name that is taken.
        if not re.fullmatch(re.escape(name) + r"( \[\d+\])?", layer.name):
            layer.name = name
        layer.metadata[_TABLE] = self._mark(video, layer)


def show_features(viewer: Viewer, layer: Layer, beside: QWidget) -> None:
    """Bring up napari's features table with this layer in it, where it does not hide `beside`."""
    viewer.layers.selection.active = layer
    dock, _ = viewer.window.add_plugin_dock_widget("napari", "Features table widget", tabify=True)
    window, own = dock.parentWidget(), beside.parentWidget()
    if not dock.isFloating() and own in window.tabifiedDockWidgets(dock):
        dock.setFloating(True)
        own.raise_()
        left = window.mapToGlobal(QPoint(20, 0)).x()
        corner = beside.mapToGlobal(QPoint(0, beside.height() // 2))
        room = corner.x() - left - 20
        if room < 300:
            left, room = corner.x() + beside.width() + 20, 700
        dock.setGeometry(left, corner.y(), min(room, 900), beside.height() // 2)
    dock.show()
    dock.raise_()

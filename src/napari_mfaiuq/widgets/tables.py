"""Tables as layers. napari has no table layer, so each is a hidden Points layer with features."""

import re
from typing import Any

import numpy as np
import pandas as pd

from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets.layers import LayerData, add, placement

_TABLE, _RESULT = "mfaiuq_table", "mfaiuq_result"
_EARLIER = " (earlier run)"


def is_table(layer: Any) -> bool:
    return _TABLE in layer.metadata or _RESULT in layer.metadata


def saved_result(layer: Any) -> Result | None:
    """The result of a layer that was opened from a result file."""
    return layer.metadata.get(_RESULT)


def _features(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its units in columns, so that they go wherever napari copies or saves it."""
    units = {key: unit for key, unit in table.attrs.items() if key.endswith("_unit")}
    return table.assign(**units).reset_index(drop=True)


def _host(viewer: Any) -> Any:
    """The layer to lie over. Any other place or units would move the sliders or raise a notice."""
    others = [layer for layer in viewer.layers if not is_table(layer)] if viewer else []
    return max(others, key=lambda layer: layer.ndim, default=None)


def _layer_data(table: pd.DataFrame, viewer: Any, **options: Any) -> LayerData:
    host = _host(viewer)
    options |= {"features": _features(table), "visible": False}
    points = np.zeros((len(table), host.ndim if host else 2))
    return points, options | (placement(host) if host else {}), "points"


def result_layer(result: Result, name: str, viewer: Any) -> LayerData:
    return _layer_data(result.to_dataframe(), viewer, name=name, metadata={_RESULT: result})


def align(viewer: Any) -> None:
    """Keep every table over the other layers, as those come, go and change."""
    if (host := _host(viewer)) is None:
        return
    for layer in filter(is_table, viewer.layers):
        wanted = placement(host, range(max(host.ndim - layer.ndim, 0), host.ndim))
        if layer.ndim <= host.ndim and placement(layer) != wanted:
            for name, value in wanted.items():
                setattr(layer, name, value)


class TableLayer:
    """The one layer for a kind of table. If the user renames it, it is theirs and is left alone."""

    def __init__(self, viewer: Any, kind: str, *, automatic: bool) -> None:
        self._viewer, self._kind, self._automatic = viewer, kind, automatic
        self._held: pd.DataFrame | None = None

    @property
    def layer(self) -> Any:
        ours = (x for x in self._viewer.layers if x.metadata.get(_TABLE) == (self._kind, x.name))
        return next(ours, None)

    def follow(self, table: pd.DataFrame | None, source: str, *, wanted: bool = False) -> None:
        """Hold `table`, or without one say in the name that the settings or data have moved on.

        A layer that the user deleted stays away until it is `wanted` or there is a new table.
        """
        layer, name = self.layer, f"{self._kind} of {source}"
        if table is None:
            name = layer.name.partition(_EARLIER)[0] + _EARLIER if layer else ""
        elif layer is None:
            if wanted or (self._automatic and table is not self._held):
                layer = self._add(table, name)
        elif table is not self._held:
            if len(layer.data) != len(table):
                layer.data = np.zeros((len(table), layer.ndim))
            layer.features = _features(table)
        self._held = self._held if table is None else table
        if layer is not None:
            # napari adds a number to a name that is taken.
            if not re.fullmatch(re.escape(name) + r"( \[\d+\])?", layer.name):
                layer.name = name
            layer.metadata[_TABLE] = self._kind, layer.name

    def _add(self, table: pd.DataFrame, name: str) -> Any:
        selection = self._viewer.layers.selection
        active = selection.active
        layer = add(self._viewer, _layer_data(table, self._viewer, name=name, metadata={_TABLE: 0}))
        selection.active = active
        return layer


def show_features(viewer: Any, layer: Any) -> None:
    """Bring up napari's features table, with this layer in it."""
    viewer.layers.selection.active = layer
    dock, _ = viewer.window.add_plugin_dock_widget("napari", "Features table widget", tabify=True)
    dock.show()
    dock.raise_()

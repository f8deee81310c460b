"""Tables as layers. napari has no table layer, so each is a hidden Points layer with features."""

from typing import Any

import numpy as np
import pandas as pd

from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets.layers import LayerData, placement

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


def add_result(viewer: Any, result: Result, name: str) -> None:
    points, options, _ = result_layer(result, name, viewer)
    viewer.add_points(points, **options)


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

    def __init__(self, viewer: Any, kind: str) -> None:
        self._viewer, self._kind = viewer, kind
        self._owner: object = None

    @property
    def layer(self) -> Any:
        ours = (x for x in self._viewer.layers if x.metadata.get(_TABLE) == (self._kind, x.name))
        return next(ours, None)

    def show(self, owner: object, table: pd.DataFrame, source: str) -> None:
        """Hold `table`. A layer that the user deleted stays away until there is a new `owner`."""
        layer, name = self.layer, f"{self._kind} of {source}"
        if owner is not self._owner:
            self._owner = owner
            if layer is None:
                layer = self._add(table, name)
            else:
                if len(layer.data) != len(table):
                    layer.data = np.zeros((len(table), layer.ndim))
                layer.features = _features(table)
        self._name(layer, name)

    def mark_earlier(self) -> None:
        """Say in its name that the settings or the data have moved on."""
        if layer := self.layer:
            self._name(layer, layer.name.partition(_EARLIER)[0] + _EARLIER)

    def open(self, table: pd.DataFrame, source: str) -> None:
        """Show it in napari's features table."""
        self.show(self._owner if self.layer else object(), table, source)
        self._viewer.layers.selection.active = self.layer
        window = self._viewer.window
        dock, _ = window.add_plugin_dock_widget("napari", "Features table widget", tabify=True)
        dock.show()
        dock.raise_()

    def _add(self, table: pd.DataFrame, name: str) -> Any:
        selection = self._viewer.layers.selection
        active = selection.active
        points, options, _ = _layer_data(table, self._viewer, metadata={_TABLE: None})
        layer = self._viewer.add_points(points, name=name, **options)
        selection.active = active
        return layer

    def _name(self, layer: Any, name: str) -> None:
        if layer is not None:
            # napari adds a number to a name that is taken.
            if layer.name != name and not layer.name.startswith(f"{name} ["):
                layer.name = name
            layer.metadata[_TABLE] = self._kind, layer.name

"""Files as layers, for napari's own opening and for the workbench's."""

from pathlib import Path
from typing import Any

from napari import current_viewer
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_mfaiuq.io.results import SUFFIX, load
from napari_mfaiuq.io.stack import VIDEO_SUFFIXES
from napari_mfaiuq.io.tracks import looks_like_tracks, read_points
from napari_mfaiuq.widgets import tables, track_layers, video_layers
from napari_mfaiuq.widgets.layers import LayerData


def get_reader(path: str | list[str]) -> Any:
    """napari's hook: the function that reads `path`, or None if it is none of ours."""
    if not isinstance(path, str):
        return None
    suffix = Path(path).suffix.lower()
    if suffix == SUFFIX:
        return _read_result
    if suffix in VIDEO_SUFFIXES:
        return video_layers.open_layers
    return _read_tracks if looks_like_tracks(path) else None


def _read_result(path: str) -> list[LayerData]:
    viewer = current_viewer()
    layer = tables.result_layer(load(path), Path(path).stem, viewer)
    if viewer is not None:
        # A reader can only return layers. The workbench shows this one once napari has added it.
        QTimer.singleShot(0, _show_workbench)
    return [layer]


def _show_workbench() -> None:
    if (viewer := current_viewer()) is not None:
        dock, _ = viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")
        dock.show()
        dock.raise_()


def _read_tracks(path: str) -> list[LayerData]:
    layers = viewer.layers if (viewer := current_viewer()) else []
    videos = [layer for layer in layers if isinstance(layer, Image) and layer.ndim > 2]
    return [track_layers.layer_data(read_points(path), Path(path).stem, *videos[-1:])]

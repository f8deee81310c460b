"""`mfaiuq demo` where there is a display."""

import napari
from qtpy.QtCore import QSize

from napari_mfaiuq.widgets.dock import centre
from napari_mfaiuq.widgets.workbench import Workbench

_LARGEST = QSize(1600, 960)


def start(viewer: napari.Viewer) -> Workbench:
    """Simulate beads in water, open the workbench and start the analysis."""
    viewer.open_sample("napari-mfaiuq", "water")
    _, workbench = viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")
    centre(workbench.window(), _LARGEST)
    workbench.run()
    return workbench


def run() -> None:
    """Return when the window is closed."""
    viewer = napari.Viewer(title="napari: MF-AIUQ demo")
    start(viewer)
    napari.run()

"""`mfaiuq demo` where there is a display."""

import napari
from qtpy.QtWidgets import QApplication

from napari_mfaiuq.widgets.workbench import Workbench

_LARGEST = 1600, 960
_FRAME = 8, 40
"""Room for the window's border and title, which its size leaves out."""


def start(viewer: napari.Viewer) -> Workbench:
    """Simulate beads in water, open the workbench and start the analysis."""
    viewer.open_sample("napari-mfaiuq", "water")
    _, workbench = viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")
    screen = (workbench.screen() or QApplication.primaryScreen()).availableGeometry()
    width = min(_LARGEST[0], screen.width() - _FRAME[0])
    height = min(_LARGEST[1], screen.height() - _FRAME[1])
    left = screen.left() + (screen.width() - width) // 2
    top = screen.top() + (screen.height() - height + _FRAME[1] - _FRAME[0]) // 2
    viewer.window.set_geometry(left, top, width, height)
    workbench.run()
    return workbench


def run() -> None:
    """Return when the window is closed."""
    viewer = napari.Viewer(title="napari: MF-AIUQ demo")
    start(viewer)
    napari.run()

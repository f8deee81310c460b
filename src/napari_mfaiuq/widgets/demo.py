"""`mfaiuq demo` where there is a display."""

from typing import Any

import napari


def start(viewer: Any) -> Any:
    """Simulate beads in water, open the workbench and start the analysis."""
    viewer.open_sample("napari-mfaiuq", "water")
    _, workbench = viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")
    workbench.run()
    return workbench


def run() -> None:
    """Return when the window is closed."""
    viewer = napari.Viewer(title="napari: MF-AIUQ demo")
    start(viewer)
    napari.run()

"""Those of the viewer's events that can make a result stale."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from napari_mfaiuq.widgets.layers import identity

_EDITS = {"data", "features", "properties"}
_CHANGES = _EDITS | {
    *("inserted", "removed", "moved", "changed", "name", "axis_labels"),
    *("scale", "units", "translate", "rotate", "shear", "affine"),
    # All that `layer.refresh()` says of pixels that were edited in place.
    "set_data",
}


class Watcher:
    """Counts each layer's edits in `revisions`, and calls `changed` after anything of note."""

    def __init__(self, viewer: Any, revisions: Counter[str], changed: Callable[[], None]) -> None:
        self._viewer, self._revisions, self._changed = viewer, revisions, changed
        self._connections = [
            (viewer.layers.events, self._on_layers),
            (viewer.layers.selection.events.active, self._on_other),
            (viewer.dims.events.point, self._on_other),
            (viewer.events.theme, self._on_other),
        ]
        for emitter, callback in self._connections:
            emitter.connect(callback)

    def stop(self) -> None:
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)

    def _on_layers(self, event: Any) -> None:
        if event.type in _EDITS:
            self._revisions[identity(event.sources[0])] += 1
        if event.type in _CHANGES:
            self._changed()

    def _on_other(self, event: Any) -> None:
        self._changed()

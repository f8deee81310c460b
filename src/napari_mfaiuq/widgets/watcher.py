"""Those of the viewer's events that can make a result stale."""

from collections import Counter
from collections.abc import Callable

from napari import Viewer
from napari.layers import Labels
from napari.utils.events import Event

from napari_mfaiuq.widgets.layers import identity

_EDITS = {"data", "features", "properties", "paint"}
_CHANGES = _EDITS | {
    *("inserted", "removed", "moved", "changed", "name", "axis_labels"),
    *("scale", "units", "translate", "rotate", "shear", "affine"),
    # All that `layer.refresh()` says of pixels that were edited in place.
    "set_data",
}


class Watcher:
    """Counts each layer's edits in `revisions`, and calls `changed` after anything of note."""

    def __init__(
        self, viewer: Viewer, revisions: Counter[str], changed: Callable[[], None]
    ) -> None:
        self._viewer, self._revisions, self._changed = viewer, revisions, changed
        self._sliced_at: dict[str, tuple[float, ...]] = {}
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

    def _on_layers(self, event: Event) -> None:
        if event.type in _EDITS or (event.type == "set_data" and self._is_repainted(event)):
            self._revisions[identity(event.sources[0])] += 1
        if event.type in _CHANGES:
            self._changed()

    def _is_repainted(self, event: Event) -> bool:
        """Undoing a stroke shows only as labels that are drawn again though no slider moved."""
        if not isinstance(layer := event.sources[0], Labels):
            return False
        point = tuple(self._viewer.dims.point)
        before, self._sliced_at[identity(layer)] = self._sliced_at.get(identity(layer)), point
        return before in (None, point)

    def _on_other(self, event: Event) -> None:
        self._changed()

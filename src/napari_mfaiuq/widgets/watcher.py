"""Those of the viewer's events that can make a result stale."""

from collections import Counter
from collections.abc import Callable

from napari import Viewer
from napari.layers import Labels, Layer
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
    """Counts each layer's edits in `revisions`, and calls `changed` after anything of note.

    What comes of moving a slider calls `slid` instead.
    """

    def __init__(
        self,
        viewer: Viewer,
        revisions: Counter[str],
        changed: Callable[[], None],
        slid: Callable[[], None],
    ) -> None:
        self._viewer, self._revisions, self._changed = viewer, revisions, changed
        self._slid = slid
        self._mouse: list[Callable[..., object]] = []
        self._sliced_at: dict[str, tuple[float, ...]] = {}
        self._connections = [
            (viewer.layers.events, self._on_layers),
            (viewer.layers.selection.events.active, self._on_other),
            (viewer.dims.events.point, self._on_slider),
            (viewer.events.theme, self._on_other),
        ]
        for emitter, callback in self._connections:
            emitter.connect(callback)

    def hear_mouse(self, callback: Callable[..., object]) -> None:
        self._viewer.mouse_drag_callbacks.append(callback)
        self._mouse.append(callback)

    def stop(self) -> None:
        while self._mouse:
            self._viewer.mouse_drag_callbacks.remove(self._mouse.pop())
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)

    def _on_layers(self, event: Event) -> None:
        is_drawn = event.type == "set_data"
        if is_drawn and self._has_slid(event.sources[0]):
            self._slid()
            return
        # Undoing a stroke shows only as labels that are drawn again.
        if event.type in _EDITS or (is_drawn and isinstance(event.sources[0], Labels)):
            self._revisions[identity(event.sources[0])] += 1
        if event.type in _CHANGES:
            self._changed()

    def _has_slid(self, layer: Layer) -> bool:
        point = tuple(self._viewer.dims.point)
        before, self._sliced_at[identity(layer)] = self._sliced_at.get(identity(layer)), point
        return before not in (None, point)

    def _on_slider(self, event: Event) -> None:
        self._slid()

    def _on_other(self, event: Event) -> None:
        self._changed()

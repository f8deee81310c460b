"""What the tabs have in common."""

import pandas as pd
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets.display import View
from napari_mfaiuq.widgets.inputs import Inputs
from napari_mfaiuq.widgets.jobs import Derived
from napari_mfaiuq.widgets.session import Session
from napari_mfaiuq.widgets.tables import TableLayer


class Tab(QWidget):
    changed = Signal()
    """Its view may have changed."""

    def __init__(self, inputs: Inputs, session: Session, table_layer: TableLayer) -> None:
        super().__init__()
        self.viewer, self.inputs, self.session = inputs.viewer, inputs, session
        self.table_layer = table_layer

    @property
    def table(self) -> pd.DataFrame | None:
        """What belongs in its table layer now. It is the same object until it changes."""
        raise NotImplementedError

    def follow(self) -> None:
        """Catch up with the layers and the form, and drop what they have made stale."""

    def view(self) -> View:
        """What to show. Only the tab in front is asked, so this may start work."""
        raise NotImplementedError

    def notify(self) -> None:
        self.changed.emit()

    def needs_result(self, purpose: str) -> View:
        """Like `without_result`, for a tab that builds on the result."""
        view = self.without_result()
        return view if view.is_error or self.session.busy else View(f"{purpose} {view.headline}")

    def derived(self) -> Derived:
        value = Derived(self)
        value.settled.connect(self.changed)
        return value

    @property
    def source(self) -> str:
        """The name of the layer that is being analysed."""
        return self.inputs.layer.name if self.inputs.layer else ""

    def without_result(self) -> View:
        """Why there is no current result."""
        session = self.session
        if session.error:
            return View(session.error, is_error=True)
        if session.busy:
            return View("Fitting…" if session.has_spectrum else "Reading the video…")
        if session.cancelled:
            return View("Cancelled. Press Run to start again.")
        if session.request and session.request.stack is None:
            return View("These are not the saved result's settings. Press Run to use its video.")
        if session.previous:
            return View("The video or its settings have changed. Press Run.")
        return View("Check the calibration, then press Run." if self.inputs.layer else "")


def pending(value: Derived, doing: str) -> View:
    """Why a derived value is not there."""
    if value.error:
        return View(value.error, is_error=True)
    return View(f"{doing}…" if value.stage else "Cancelled. Press Run to start again.")


def units(result: Result) -> tuple[str, str]:
    return result.calibration.length_unit, result.calibration.time_unit


def curve_units(curve: pd.DataFrame) -> tuple[str, str]:
    return curve.attrs["length_unit"], curve.attrs["time_unit"]

"""G′ and G″ from the MSD of the video or of its tracks, with a rheometer's laid over them."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from napari_mfaiuq import plots
from napari_mfaiuq.comparison import MFAIUQ
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.rheology.gser import SMOOTHINGS, moduli
from napari_mfaiuq.widgets.display import View
from napari_mfaiuq.widgets.forms import Choice, Form, button, caption, row, stack
from napari_mfaiuq.widgets.tables import TableLayer
from napari_mfaiuq.widgets.tabs import probe
from napari_mfaiuq.widgets.tabs.tab import Tab, curve_units, pending, units
from napari_mfaiuq.widgets.tabs.tracks import NAME as TRACKS
from napari_mfaiuq.widgets.tabs.tracks import TracksTab


class ModuliTab(Tab):
    def __init__(self, tracks: TracksTab, ask_for_sweep: Callable[[], None]) -> None:
        table_layer = TableLayer(tracks.viewer, "Moduli", automatic=True)
        super().__init__(tracks.inputs, tracks.session, table_layer)
        self._tracks = tracks
        self.form = Form(probe.PROBE, probe.DEFAULTS)
        self.curve = Choice("The MSD to turn into moduli: the video's, or that of its tracks.")
        self.curve.offer([(name, name) for name in (MFAIUQ, TRACKS)])
        self.smoothing = Choice(
            "How the tracks' MSD is smoothed before its slope is taken: by a smoothing spline, or "
            "by a fourth-order polynomial in log lag."
        )
        self.smoothing.offer([(name, name) for name in SMOOTHINGS])
        for choice in self.curve, self.smoothing:
            choice.native.setMinimumContentsLength(9)
        self.sweep_button = button(
            "Rheometer…",
            "Lay a bulk rheometer's frequency sweep over the plot, from a CSV file with the "
            "frequency, G′ and G″.",
            ask_for_sweep,
        )
        self.clear_button = button("Remove", "Remove the rheometer's points.", self.set_sweep)
        self._sweep_name = caption()
        self._sweep: pd.DataFrame | None = None
        self._sweeps = 0
        self._moduli = self.derived()
        stack(
            self,
            self.form,
            row("From the MSD of", self.curve, "Smoothing", self.smoothing),
            row(self.sweep_button, self.clear_button, self._sweep_name, stretch=2),
        )
        for control in self.form, self.curve, self.smoothing:
            control.changed.connect(self.notify)

    @property
    def table(self) -> pd.DataFrame | None:
        return self._moduli.value

    def set_sweep(self, sweep: pd.DataFrame | None = None, name: str = "") -> None:
        self._sweep, self._sweeps = sweep, self._sweeps + 1
        self._sweep_name.setText(name)
        self.notify()

    def _key(self) -> Hashable:
        tracked = self.curve.value == TRACKS
        origin = (self._tracks.key, self.smoothing.value) if tracked else self.session.current
        return origin, *(control.value for control in self.form.controls.values())

    def follow(self) -> None:
        self._moduli.follow(self._key())
        self.smoothing.enabled = self.curve.value == TRACKS
        self.clear_button.enabled = self._sweep is not None

    def view(self) -> View:
        msd: Any
        if self.curve.value == TRACKS:
            if isinstance(msd := self._tracks.curve(), View):
                return msd
            found = curve_units(msd)
        elif run := self.session.current:
            msd, found = run.result, units(run.result)
        else:
            return self.needs_result("Moduli come from the MSD.")
        if found != ("µm", "s"):
            return View(
                "Moduli need the pixel size and the frame interval. Give both, under Video."
            )
        try:
            given = probe.read_probe(self.form)
        except InputError as error:
            return View(str(error), is_error=True)
        if given is None:
            return View("Give the particles' radius, and check the temperature.")
        options: dict[str, Any] = {"smoothing": self.smoothing.value, **given}
        table = self._moduli.follow(self._key(), lambda _: moduli(msd, **options))
        if table is None:
            return pending(self._moduli, "Computing the moduli")
        sweep_notes = () if self._sweep is None else self._sweep.attrs.get("notes", ())
        return View(
            _headline(table),
            [*table.attrs["notes"], *sweep_notes],
            draw=partial(plots.draw_moduli, moduli=table, rheometer=self._sweep),
            key=("moduli", self._key(), self._sweeps),
            exports={"Moduli": table},
        )


def _headline(table: pd.DataFrame) -> str:
    if viscosity := table.attrs["viscosity"]:
        factor, unit = (1e3, "mPa·s") if viscosity[0] < 1 else (1, "Pa·s")
        return f"A Newtonian fluid of viscosity {_interval([factor * x for x in viscosity], unit)}."
    if crossover := table.attrs["crossover"]:
        return f"G′ and G″ cross at {_interval(crossover, 'rad/s')}."
    trusted = table[table.constrained]
    if trusted.empty:
        return "The data do not constrain the moduli: see the notes."
    centre = (trusted.omega.min() * trusted.omega.max()) ** 0.5
    middle = trusted.iloc[abs(trusted.omega - centre).argmin()]
    parts = [
        f"{symbol} = {_interval(middle[[name, f'{name}_lower', f'{name}_upper']], 'Pa')}"
        if middle[f"{name}_resolved"]
        else f"{symbol} is unresolved"
        for name, symbol in (("storage", "G′"), ("loss", "G″"))
    ]
    return f"At {middle.omega:.3g} rad/s, {' and '.join(parts)}."


def _interval(values: Iterable[float], unit: str) -> str:
    value, lower, upper = values
    return f"{value:.3g} {unit} ({lower:.3g} to {upper:.3g})"

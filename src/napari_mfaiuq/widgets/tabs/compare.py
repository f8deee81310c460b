"""The result beside the tracks, the other estimators, Stokes-Einstein and the truth."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from napari_mfaiuq import plots
from napari_mfaiuq.baselines.classic import classic_ddm
from napari_mfaiuq.baselines.inversion import direct_inversion
from napari_mfaiuq.baselines.models import MODELS
from napari_mfaiuq.baselines.parametric import fit_models
from napari_mfaiuq.calibration import positive
from napari_mfaiuq.comparison import MFAIUQ, compare, exact_curve, ratios, stokes_einstein
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.result import Result
from napari_mfaiuq.widgets import samples
from napari_mfaiuq.widgets.display import View
from napari_mfaiuq.widgets.forms import Choice, Form, check_box, number_spec, row, stack
from napari_mfaiuq.widgets.jobs import Task
from napari_mfaiuq.widgets.session import Run
from napari_mfaiuq.widgets.tables import TableLayer
from napari_mfaiuq.widgets.tabs import probe
from napari_mfaiuq.widgets.tabs.runs import RunsTab
from napari_mfaiuq.widgets.tabs.tab import Tab, curve_units, pending, units
from napari_mfaiuq.widgets.tabs.tracks import NAME as TRACKS
from napari_mfaiuq.widgets.tabs.tracks import TracksTab

_INVERSION, _CLASSIC, _MODELS = "Direct inversion", "Classic DDM", "MD-AIUQ"
_LINE, _TRUTH, _KEPT = "Stokes-Einstein", "Truth", "Kept runs"
_CURVES = {
    TRACKS: "The MSD of the layer chosen under Tracks.",
    _TRUTH: "The MSD that a simulated sample was made with.",
    _KEPT: "The runs that are ticked under Runs.",
    _LINE: "Free diffusion of spheres, for the viscosity, radius and temperature below.",
    _INVERSION: "DDM-UQ: the MSD straight from the structure function, where that is valid.",
    _MODELS: "Four models of motion, fitted on MF-AIUQ's likelihood and ranked. The best is drawn.",
    _CLASSIC: "A least-squares fit of D(q, lag) over the q range under Subsampling.",
}
_TABLES = {
    _CLASSIC: ("structure", "isf", "rings", "parameters"),
    _MODELS: ("ranking", "parameters"),
}
_VISCOSITY = number_spec(
    "Viscosity", "For the Stokes-Einstein line. Water at 20 °C has 1.", "mPa·s"
)


@dataclass
class _Gathered:
    """The curves that are ready, and what there is to say of the others."""

    curves: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)
    exports: dict[str, pd.DataFrame] = field(default_factory=dict)


class CompareTab(Tab):
    def __init__(self, runs: RunsTab, tracks: TracksTab) -> None:
        table_layer = TableLayer(runs.viewer, "Comparison", automatic=False)
        super().__init__(runs.inputs, runs.session, table_layer)
        self._runs, self._tracks = runs, tracks
        self.boxes = {
            name: check_box(name, help, self.notify, name in (TRACKS, _TRUTH))
            for name, help in _CURVES.items()
        }
        self.model = Choice("The model of motion that classic DDM fits.")
        self.model.offer([(name.replace("_", " "), name) for name in MODELS])
        self.reference = Choice("The curve that the table measures the others against.")
        self.form = Form(probe.PROBE | {"viscosity": _VISCOSITY}, probe.DEFAULTS | {"viscosity": 1})
        self.form.append("Table against", self.reference)
        boxes = list(self.boxes.values())
        stack(self, row(*boxes[:4]), row(*boxes[4:], self.model, stretch=3), self.form)
        self._estimates = {name: self.derived() for name in (_INVERSION, _MODELS, _CLASSIC)}
        self._key: Hashable = None
        self._truth: samples.Truth | None = None
        self._view: View | None = None
        for control in self.form, self.model, self.reference:
            control.changed.connect(self.notify)

    @property
    def table(self) -> pd.DataFrame | None:
        return self._view.exports.get("Comparison") if self._view else None

    def _estimate_key(self, name: str) -> Hashable:
        # Unticked, it is dropped, which also stops it.
        return self.boxes[name].value, self.session.current, name == _CLASSIC and self.model.value

    def follow(self) -> None:
        run, layer = self.session.current, self.inputs.layer
        known = samples.truth(layer) if run and layer else None
        self._truth = known if known and known.msd.ndim == 1 else None
        self.boxes[_TRUTH].enabled = self._truth is not None
        self.boxes[TRACKS].enabled = self._tracks.choice.value != "none"
        self.model.enabled = self.boxes[_CLASSIC].value
        for name, estimate in self._estimates.items():
            estimate.follow(self._estimate_key(name))
        controls = *self.boxes.values(), *self.form.controls.values(), self.model, self.reference
        kept = tuple(self._runs.overlays(None)[0].items())
        key = run, self._tracks.key, kept, *(control.value for control in controls)
        if key != self._key:
            self._key, self._view = key, None

    def view(self) -> View:
        if (run := self.session.current) is None:
            return self.needs_result("The comparison needs a result.")
        if self._view:
            return self._view
        found = self._gather(run)
        self.reference.offer([(name, name) for name in (MFAIUQ, *found.curves)])
        waiting = " ".join(found.waiting)
        if not found.curves:
            return View(waiting or "Tick the curves to compare with.", found.notes)
        table = compare(run.result, found.curves, reference=self.reference.value)
        curves = {f"{name} MSD": curve for name, curve in found.curves.items()}
        curves = {k: c.to_dataframe() if isinstance(c, Result) else c for k, c in curves.items()}
        view = View(
            waiting or _headline(run.result, found.curves),
            found.notes,
            draw=partial(plots.draw_comparison, result=run.result, curves=found.curves),
            key=("compare", self._key, *found.curves),
            table=_as_text(table),
            exports={"Comparison": table, "MSD": run.table} | curves | found.exports,
            size=(5.6, 5.4),
        )
        self._view = None if waiting else view
        return view

    def _gather(self, run: Run) -> _Gathered:
        found = _Gathered()
        adders: dict[str, Callable[[Run, _Gathered], None]] = {
            TRACKS: self._add_tracks,
            _TRUTH: self._add_truth,
            _LINE: self._add_line,
            **{name: partial(self._add_estimate, name) for name in self._estimates},
            _KEPT: self._add_kept,
        }
        for name, adder in adders.items():
            if self.boxes[name].value and self.boxes[name].enabled:
                try:
                    adder(run, found)
                except InputError as error:
                    found.notes.insert(0, f"{name} is not shown. {error}")
        return found

    def _add_tracks(self, run: Run, found: _Gathered) -> None:
        curve = self._tracks.curve()
        if isinstance(curve, View):
            if curve.is_error:
                raise InputError(curve.headline)
            found.waiting.append(curve.headline)
        elif curve_units(curve) != units(run.result):
            raise InputError(
                "They are in {} and {}, and the video is in {} and {}. Give the pixel size and the "
                "frame interval, under Video.".format(*curve_units(curve), *units(run.result))
            )
        else:
            found.curves[TRACKS] = curve
            drifts = any(correction.name == "drift" for correction in run.result.corrections)
            if drifts and not self._tracks.remove_drift.value:
                found.notes.append("The video drifts. Tick Remove drift, under Tracks.")
            found.notes += [f"{TRACKS}: {note}" for note in curve.attrs["notes"]]

    def _add_truth(self, run: Run, found: _Gathered) -> None:
        assert self._truth
        scale, msd = run.request.calibration, self._truth.msd
        found.curves[_TRUTH] = exact_curve(
            np.arange(1, len(msd) + 1) * scale.time_scale,
            msd * scale.length_scale**2,
            length_unit=scale.length_unit,
            time_unit=scale.time_unit,
        )

    def _add_line(self, run: Run, found: _Gathered) -> None:
        if units(run.result) != ("µm", "s"):
            raise InputError("Give the pixel size and the frame interval, under Video.")
        if (given := probe.read_probe(self.form)) is None:
            raise InputError("Give the particles' radius.")
        viscosity = positive(self.form.value("viscosity"), "viscosity", "mPa·s") / 1e3
        found.curves[_LINE] = stokes_einstein(run.result.lag_time, viscosity=viscosity, **given)
        found.notes += found.curves[_LINE].attrs["notes"]

    def _add_kept(self, run: Run, found: _Gathered) -> None:
        kept, notes = self._runs.overlays(units(run.result))
        found.curves |= {
            f"{name} (kept)" if name in _CURVES else name: x for name, x in kept.items()
        }
        found.notes += notes

    def _add_estimate(self, name: str, run: Run, found: _Gathered) -> None:
        estimate, spectrum = self._estimates[name], self.session.spectrum()
        estimators: dict[str, Callable[..., Any]] = {
            _INVERSION: direct_inversion,
            _MODELS: fit_models,
            _CLASSIC: partial(classic_ddm, model=self.model.value),
        }
        if estimate.value is None and spectrum is None:
            raise InputError("It needs the video's spectrum. Press Run to read the video again.")

        def work(task: Task) -> Any:
            assert spectrum
            return estimators[name](
                spectrum(), settings=run.request.settings, progress=task.progress
            )

        outcome = estimate.follow(self._estimate_key(name), work)
        if estimate.error:
            raise InputError(estimate.error)
        if outcome is None:
            found.waiting.append(pending(estimate, f"Running {name}").headline)
            return
        if name == _INVERSION:
            found.curves[name], notes = outcome, outcome.attrs["notes"]
        else:
            found.curves[name], notes = outcome.curve, (outcome.summary(), *outcome.notes)
            found.exports |= {f"{name} {part}": getattr(outcome, part) for part in _TABLES[name]}
        found.notes += [f"{name}: {note}" for note in notes if note not in run.result.notes]


def _headline(result: Result, curves: dict[str, Any]) -> str:
    """Each curve's typical ratio to the result, with every decade of lag weighing the same."""
    parts = []
    for name, table in list(ratios(result, curves).items())[1:]:
        if len(table := table[table.constrained]):
            mean = np.average(np.log(table.ratio), weights=1 / table.lag_time)
            parts.append(f"{name} {np.exp(mean):.2f}")
    if not parts:
        return f"No curve shares a trusted lag with {MFAIUQ}."
    return f"Mean ratio to {MFAIUQ} at the lags to trust: {', '.join(parts)}."


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    unit = table.attrs["time_unit"].replace("frame", "frames")
    return pd.DataFrame(
        {
            "Curve": table.curve,
            "RMSE log₁₀": table.rmse.map("{:.3f}".format),
            "SD log₁₀": table.sd.map("{:.3f}".format),
            f"Bands part at ({unit})": table.bands_part,
        }
    ).replace("nan", "–")

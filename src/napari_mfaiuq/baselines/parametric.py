"""MD-AIUQ: parametric MSDs fitted on the likelihood of MF-AIUQ, with intervals and a ranking."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq._threads import serial_blas
from napari_mfaiuq.analysis import settings_for
from napari_mfaiuq.baselines.models import (
    MODELS,
    Model,
    ModelCurve,
    MsdFunction,
    as_models,
    describe,
    undetermined,
)
from napari_mfaiuq.baselines.surface import curve_table
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.inference import robust
from napari_mfaiuq.inference.band import covariance
from napari_mfaiuq.inference.estimate import Estimate, paper_log_likelihood
from napari_mfaiuq.inference.problem import Fitted, Problem
from napari_mfaiuq.inference.scoring import solve
from napari_mfaiuq.progress import Progress, silent, ticker
from napari_mfaiuq.result import Z95
from napari_mfaiuq.settings import Settings

_PRICE = 9.0
"""What a parameter adds to a model's score: it must show at three standard errors."""
_CLOSE = 4.0
"""Scores nearer than this do not part two models."""
_WORST_MISFIT = 25.0
"""Against the model-free curve, whose knots gain a few units by chance."""
_SIZE_FLOOR = 0.015
_SHAPE_FLOOR = 0.005
"""The sd of log MSD that stands for what the likelihood neglects, in the curve's size and shape."""


@dataclass(frozen=True, eq=False, repr=False)
class ModelFits:
    """The tables of `fit_models`, each with the best model first."""

    ranking: pd.DataFrame
    """`rank, model, n_parameters, log_likelihood, misfit, score, converged`."""
    parameters: pd.DataFrame
    """`model, parameter, value, lower, upper, unit`."""
    curves: Mapping[str, pd.DataFrame]
    """Each model's MSD with its 95% band."""
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<ModelFits {self.summary()}>"

    @property
    def best(self) -> str:
        """The name of the model that ranks first."""
        return str(self.ranking.model.iloc[0])

    @property
    def curve(self) -> pd.DataFrame:
        """The best model's MSD."""
        return self.curves[self.best]

    def summary(self) -> str:
        """The best model and its parameters in words."""
        words = describe(self.parameters[self.parameters.model == self.best])
        return words if len(self.curves) == 1 else f"The best of {len(self.curves)} is {words}"


def fit_models(
    spectrum: Spectrum,
    settings: Settings | None = None,
    *,
    models: str | MsdFunction | Iterable[str | MsdFunction] = tuple(MODELS),
    progress: Progress | None = None,
) -> ModelFits:
    """Fit MSD models by maximum likelihood, and rank them.

    A model is "brownian", "fractional_brownian", "ornstein_uhlenbeck", "mixture", or a function
    such as `def maxwell(t, cage=0.01, D=0.1)`. The function takes an array of lag times and
    returns the two-dimensional MSD, both in the video's units. Its defaults are the starting
    values, and its parameters stay above zero.

    The rings and the corrections are those of the robust method. The lowest score ranks first:

        score = misfit + 9 × parameters,    misfit = 2 (log L_highest - log L) / λ

    λ is the factor by which the dependence of the modes inflates that difference.
    """
    settings, progress = settings_for(spectrum, settings), progress or silent
    chosen = as_models(models)
    for model in chosen:
        ModelCurve(model, spectrum.calibration, spectrum.n_frames).starts(np.zeros(2))
    with serial_blas():
        free = robust.estimate(spectrum, settings, progress, lambda msd: None)
        if free.constrained.sum() < 2:
            why = " ".join(free.notes) or "Record for longer, or with more light."
            raise InputError(f"The video does not constrain the MSD, so no model is fitted. {why}")
        problem = robust.prepare(spectrum, settings, silent).problem
        steps = 2 * len(chosen) * (len(problem.rings) + 10)
        problem = replace(problem, tick=ticker(progress, "Models", steps))
        fits = [_Fit.of(problem, model, spectrum, free) for model in chosen]
        likeliest = min(fits, key=lambda fit: fit.cost)
        misfits = {
            fit: fit.misfit(likeliest.fitted.log_msd, likeliest.cost - fit.cost) for fit in fits
        }
        fits.sort(key=lambda fit: misfits[fit] + _PRICE * fit.size)
        poor = fits[0].misfit(free.log_msd) > _WORST_MISFIT
        parameters = pd.concat([fit.table() for fit in fits], ignore_index=True)

    ranking = pd.DataFrame(
        {
            "rank": np.arange(1, len(fits) + 1),
            "model": [fit.curve.model.name for fit in fits],
            "n_parameters": [fit.size for fit in fits],
            "log_likelihood": [fit.log_likelihood(spectrum) for fit in fits],
            "misfit": [misfits[fit] for fit in fits],
            "score": [misfits[fit] + _PRICE * fit.size for fit in fits],
            "converged": [fit.fitted.optimum.converged for fit in fits],
        }
    )
    notes = (*_notes(ranking, parameters, poor, free, settings), *free.all_notes(spectrum))
    lags, curves = np.arange(1, spectrum.n_frames), {}
    for fit in fits:
        sound = not poor and misfits[fit] < misfits[fits[0]] + _PRICE
        trusted = free.constrained & (sound and fit.fitted.optimum.converged)
        curves[fit.curve.model.name] = curve_table(
            spectrum, lags, fit.fitted.log_msd, fit.half_width(), trusted, notes
        )
    return ModelFits(ranking, parameters, curves, notes)


@dataclass(frozen=True, eq=False)
class _Bent:
    """A model with one parameter more, which moves its log MSD along `direction`."""

    curve: ModelCurve
    direction: Floats

    @property
    def penalty(self) -> Floats:
        return np.pad(self.curve.penalty, (0, 1))

    def __call__(self, params: Floats) -> tuple[Floats, Floats]:
        log_msd, basis = self.curve(params[:-1])
        return log_msd + params[-1] * self.direction, np.column_stack([basis, self.direction])


@dataclass(frozen=True, eq=False)
class _Fit:
    problem: Problem
    curve: ModelCurve
    fitted: Fitted
    weight: Floats
    """Of each lag: the same for each decade of those constrained, and summing to 1."""
    widening: Floats
    """The model-free curve's, whose doubts hold for any model."""

    @classmethod
    def of(cls, problem: Problem, model: Model, spectrum: Spectrum, free: Estimate) -> "_Fit":
        """The fit starts from the model's least-squares fit to the model-free curve."""
        share = 1 / np.arange(1, spectrum.n_frames)
        curve = ModelCurve(model, spectrum.calibration, spectrum.n_frames)
        curve = curve.near(free.log_msd, share / (free.log_upper - free.log_msd) ** 2)
        fitted = problem.fit(curve, np.zeros(len(model.parameters)))
        share = share * free.constrained
        assert free.widening is not None
        return cls(
            replace(problem, guide=fitted), curve, fitted, share / share.sum(), free.widening
        )

    @property
    def size(self) -> int:
        return len(self.fitted.params)

    @property
    def cost(self) -> float:
        return self.fitted.optimum.cost

    def log_likelihood(self, spectrum: Spectrum) -> float:
        samples = self.problem.likelihood.samples
        return paper_log_likelihood(self.fitted.optimum.log_likelihood, samples, spectrum)

    @cached_property
    def basis(self) -> Floats:
        return self.curve(self.fitted.params)[1]

    @cached_property
    def covariance(self) -> Floats:
        weighted = self.basis.T * self.weight
        log_lag = np.log(np.arange(1, len(self.weight) + 1))
        tilt = log_lag - self.weight @ log_lag
        tilt /= np.sqrt(self.weight @ tilt**2)
        neglected = np.column_stack(
            [np.full_like(tilt, _SIZE_FLOOR), _SHAPE_FLOOR * tilt, self.widening]
        )
        shifts = solve(weighted @ self.basis, weighted @ neglected)
        return covariance(self.problem, self.fitted) + shifts @ shifts.T

    def table(self) -> pd.DataFrame:
        return self.curve.table(self.fitted.params, Z95 * np.sqrt(np.diag(self.covariance)))

    def half_width(self) -> Floats:
        return Z95 * np.sqrt(abs((self.basis @ self.covariance * self.basis).sum(axis=1)))

    def misfit(self, log_msd: Floats, change: float | None = None) -> float:
        """Twice the log likelihood that another curve gains on this one, as a χ².

        The model gets one more parameter, which leads to that curve. λ is the measured variance of
        that parameter over the one that the likelihood claims. `change` is that of the cost, by
        default to the best curve on the way.
        """
        direction = log_msd - self.fitted.log_msd
        distance = float(np.sqrt(self.weight @ direction**2))
        if distance < 1e-4:
            return 0.0
        starts = (np.append(self.fitted.params, share) for share in (0, 1))
        bent = self.problem.fit(_Bent(self.curve, direction), *starts)
        model, optimum = bent.model, bent.optimum
        free = (model.lower < optimum.params) & (optimum.params < model.upper)
        free[model.blocks["curve"]] = True
        information = (optimum.fisher + model.penalty)[np.ix_(free, free)]
        claimed = solve(information, np.eye(free.sum()))[self.size, self.size]
        measured = covariance(self.problem, bent)[-1, -1] + (_SHAPE_FLOOR / distance) ** 2
        change = optimum.cost - self.cost if change is None else change
        return float(2 * abs(change) / max(measured / claimed, 1))


def _notes(
    ranking: pd.DataFrame, parameters: pd.DataFrame, poor: bool, free: Estimate, settings: Settings
) -> list[str]:
    best, notes = ranking.iloc[0], []
    if poor:
        notes.append(
            f"The model {best.model}{', though the best,' * (len(ranking) > 1)} departs from the "
            "model-free curve beyond chance. Its intervals do not allow for that: use MF-AIUQ's "
            "curve, or another model."
        )
    if close := list(ranking.model[1:][ranking.score[1:] < best.score + _CLOSE]):
        notes.append(f"This video does not tell {best.model} from {' or '.join(close)}.")
    if failed := list(ranking.model[~ranking.converged]):
        notes.append(f"The fit of {' and '.join(failed)} did not converge, so its rank may be low.")
    notes += undetermined(parameters[parameters.model == best.model])
    if free.corrections:
        faults = ", ".join(fault.description for fault in free.corrections)
        unlike = ", as the published method does not" * (settings.method == "published")
        notes.append(f"The models allow for {faults}{unlike}.")
    return notes

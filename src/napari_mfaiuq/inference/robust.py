"""The robust method: survey the video, fit the chosen rings, and measure the band."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq._threads import in_threads
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.fourier.structure import structure_function
from napari_mfaiuq.inference import corrections, verdict
from napari_mfaiuq.inference.band import covariance
from napari_mfaiuq.inference.estimate import (
    FIT,
    SUBSAMPLE,
    UNCERTAINTY,
    Estimate,
    Preview,
    RingFit,
    paper_log_likelihood,
)
from napari_mfaiuq.inference.model import isf
from napari_mfaiuq.inference.problem import Fitted, Problem
from napari_mfaiuq.inference.survey import Survey, curve_for, rings_for, survey, survey_settings
from napari_mfaiuq.progress import Progress, silent, ticker
from napari_mfaiuq.result import Z95
from napari_mfaiuq.settings import Settings

_FLOOR = 0.01
"""The sd of log MSD that stands for what the model neglects, such as the pixels' own width."""
_BENDING_COST = 10.0
"""A curve that is seen to bend is smoothed so much less that its penalty stays below half this."""
_NATURAL_SMOOTHING = 100.0
"""The band allows for curves as free as under this smoothing, or under half that of the fit."""
_TRUSTED = np.log(2)
_WIDEST = np.log(1e6)
_UNKNOWN = np.log(1e3)
"""Half-widths of the band in log MSD: the most at a constrained lag, the most at any lag, and the
least where the video shows no motion."""

_surveys: WeakKeyDictionary[Spectrum, tuple[Settings, Survey]] = WeakKeyDictionary()
"""Each spectrum's latest survey, for as long as the spectrum lives."""


def estimate(
    spectrum: Spectrum, settings: Settings, progress: Progress, preview: Preview
) -> Estimate:
    found = prepare(spectrum, settings, progress)
    smoothing = 1 / (1 / settings.smoothing + found.bending / _BENDING_COST)
    problem, curve = found.problem, curve_for(spectrum.n_frames, settings, smoothing)
    assert problem.guide is not None
    fitted = problem.fit(curve, problem.guide.log_msd[curve.knots - 1])
    log_msd = fitted.log_msd
    preview(np.exp(log_msd))

    problem = replace(problem, tick=ticker(progress, UNCERTAINTY, len(problem.rings)))
    stiffness = max(smoothing / _NATURAL_SMOOTHING, 2)
    values, vectors = np.linalg.eigh(covariance(problem, fitted, stiffness))
    factor = curve.basis @ (vectors * np.sqrt(np.maximum(values, 0)))
    common = _FLOOR if found.signal.present else _UNKNOWN / Z95
    factor = np.column_stack([factor, np.full(len(factor), common)])
    factor *= np.minimum(1, _WIDEST / Z95 / np.linalg.norm(factor, axis=1))[:, None]
    half = Z95 * np.linalg.norm(factor, axis=1)

    ring_fit = _ring_fit(problem, fitted)
    judged = verdict.judge(
        problem.steadied, found.signal, ring_fit, log_msd, fitted.optimum.converged
    )
    notes = list(judged.notes)
    if settings.drift == "off":
        last = int(problem.rings[-1])
        notes += corrections.uncorrected(spectrum, problem.steadied, last, "Drift is set to off")
    return Estimate(
        log_msd,
        log_msd - half,
        log_msd + half,
        factor,
        verdict.longest_run(judged.informed & (half < _TRUSTED)),
        curve.knots,
        ring_fit,
        paper_log_likelihood(fitted.optimum.log_likelihood, problem.likelihood.samples, spectrum),
        tuple(notes),
        corrections.applied(problem, fitted, spectrum.calibration),
    )


def prepare(spectrum: Spectrum, settings: Settings, progress: Progress) -> Survey:
    """The video's survey, with its problem set to the rings that `settings` choose."""
    asked = survey_settings(settings)
    made, found = _surveys.get(spectrum, (None, None))
    if found is None or made != asked:
        _surveys.pop(spectrum, None)
        found = survey(spectrum, asked, ticker(progress, SUBSAMPLE, 60))
        # The caller's callback is not kept alive.
        _surveys[spectrum] = (
            asked,
            replace(found, problem=replace(found.problem, tick=ticker(silent, FIT))),
        )
    progress(FIT, 0)
    problem = replace(found.problem, tick=ticker(progress, FIT, 30))
    rings = rings_for(spectrum, found.signal, settings)
    return replace(found, problem=problem.on(problem.steadied, rings))


def _ring_fit(problem: Problem, fitted: Fitted) -> RingFit:
    scenery, levels = fitted.model.scenery, fitted.levels
    lags = np.arange(1, len(fitted.log_msd) + 1)
    gamma: Floats = fitted.autocovariances(scenery)
    return RingFit(
        problem.rings,
        levels.amplitude,
        levels.noise,
        levels.background,
        isf(scenery, np.exp(fitted.log_msd), levels.kappa, lags, slice(None)),
        4 * (gamma[:, :1] - gamma[:, 1:]),
        np.array(list(in_threads(structure_function, problem.modes))),
    )

"""Deciding which faults a video has.

The survey uses its own rings and knots, so that a change of subsampling neither repeats it nor
changes what is corrected.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_mfaiuq._arrays import Ints
from napari_mfaiuq.fourier import subsampling
from napari_mfaiuq.fourier.brightness import find_gain
from napari_mfaiuq.fourier.drift import find_path
from napari_mfaiuq.fourier.probe import Probe
from napari_mfaiuq.fourier.signal import Signal
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.fourier.steadied import Steadied
from napari_mfaiuq.inference.curve import Interpolated, spline
from napari_mfaiuq.inference.dust import draw_dust, time_average
from napari_mfaiuq.inference.leakage import effective_q
from napari_mfaiuq.inference.model import Terms
from napari_mfaiuq.inference.problem import Fitted, Problem
from napari_mfaiuq.settings import Settings

SWITCHES = "drift", "bleaching", "background", "depth", "colored_noise"

LEAST_GAIN = {"colored_noise": 0.5, "background": 0.12, "depth": 0.03}
"""The log likelihood per series that a term must gain. Modes are too dependent for a χ² test."""

_TYPICAL_FRAMES = 500
_SMOOTHING = 200.0
_DUST_ROUNDS = 3
_TOLERANCE = 2e-3
"""Per series: well below the least gain."""
_SLIGHT_GAIN = 0.15
"""The range of log brightness that particles drifting across dust can feign."""


@dataclass(frozen=True, eq=False)
class Survey:
    problem: Problem
    """Its `guide` is the survey's own fit."""
    signal: Signal

    @property
    def bending(self) -> float:
        """∫ (d² log MSD / d(log lag)²)² of the survey's curve: 0 for a power law."""
        guide = _guide(self.problem)
        return float(guide.params @ guide.model.curve.penalty @ guide.params) / _SMOOTHING


def survey_settings(settings: Settings) -> Settings:
    """The defaults, with only those settings that may sway a survey."""
    return Settings(**{name: getattr(settings, name) for name in (*SWITCHES, "q_min", "q_max")})


def rings_for(spectrum: Spectrum, signal: Signal, settings: Settings) -> Ints:
    last = signal.last_ring(settings.amplitude_threshold)
    candidates = subsampling.rings_in_range(spectrum.q, last, settings)
    return subsampling.choose_rings(candidates, settings)


def curve_for(n_frames: int, settings: Settings, smoothing: float) -> Interpolated:
    return spline(subsampling.log_spaced(1, n_frames - 1, settings.n_lags), smoothing)


def survey(spectrum: Spectrum, settings: Settings, tick: Callable[[], None]) -> Survey:
    """Steady the modes, and choose the model's terms. `settings` come from `survey_settings`."""
    steadied = Steadied(spectrum.modes, spectrum.rings)
    last = Signal.of(steadied, turned=True).last_ring(settings.amplitude_threshold)
    probe = Probe.of(spectrum.rings, 1, last, spectrum.n_frames)
    tick()
    if settings.bleaching != "off":
        steadied = replace(steadied, gain=find_gain(steadied, probe, settings.bleaching == "on"))
        tick()
    if settings.drift != "off":
        steadied = replace(steadied, path=find_path(steadied, probe, settings.drift == "on"))
        tick()
    signal = Signal.of(steadied)
    rings = rings_for(spectrum, signal, settings)
    problem = Problem.of(steadied, spectrum.window, rings, spectrum.settings.memory, tick)
    forced = Terms(**{name: getattr(settings, name) == "on" for name in LEAST_GAIN}, free=True)
    curve = curve_for(spectrum.n_frames, settings, _SMOOTHING)
    problem = replace(problem, terms=forced)
    first = problem.fit(curve, problem.first_guess()[0][curve.knots - 1], tolerance=_slack(problem))
    problem = replace(problem, guide=first)
    optional = [name for name in LEAST_GAIN if getattr(settings, name) == "auto" and signal.present]
    problem = _choose_terms(problem, optional)
    if problem.terms.background and settings.drift != "off" and not problem.stuck:
        cleaned = _part_dust_from_drift(problem, probe, settings.drift == "on")
        if settings.bleaching == "auto" and _gain_is_feigned(cleaned.steadied, probe):
            return survey(spectrum, replace(settings, bleaching="off"), tick)
        if cleaned is not problem:
            problem = _choose_terms(cleaned, [name for name in optional if name != "background"])
    if signal.present:
        q = effective_q(spectrum.rings, spectrum.window, problem.rings, _guide(problem).levels)
        problem = replace(problem, effective_q=q)
    return Survey(problem.with_terms(free=False), signal)


def _gain_is_feigned(steadied: Steadied, probe: Probe) -> bool:
    """Whether a slight change of brightness goes away with the dust."""
    if steadied.dust is None or steadied.gain is None:
        return False
    slight = np.ptp(np.log(steadied.gain)) < _SLIGHT_GAIN
    return bool(slight) and find_gain(steadied, probe, force=False) is None


def _slack(problem: Problem) -> float:
    return _TOLERANCE * problem.series * len(problem.likelihood.samplings)


def _guide(problem: Problem) -> Fitted:
    assert problem.guide is not None
    return problem.guide


def _cost(problem: Problem) -> float:
    """Per series."""
    return _guide(problem).optimum.cost / problem.series


def _refitted(problem: Problem, afresh: bool = False) -> Problem:
    """With its own fit as its guide, climbing from the old one or from the first guess."""
    guide = _guide(problem)
    curve = guide.model.curve
    assert isinstance(curve, Interpolated)
    if afresh:
        start = problem.first_guess()[0][curve.knots - 1]
        fitted = replace(problem, guide=None).fit(curve, start, tolerance=_slack(problem))
    else:
        fitted = problem.fit(curve, guide.params, tolerance=_slack(problem))
    return replace(problem, guide=fitted)


def _toggled(problem: Problem, name: str, value: bool) -> Problem:
    changed = problem.with_terms(**{name: value})
    if name == "background" and value and problem.steadied.path is not None:
        return min((_refitted(replace(changed, stuck=stuck)) for stuck in (False, True)), key=_cost)
    return _refitted(changed)


def _choose_terms(problem: Problem, optional: list[str]) -> Problem:
    """Add the best term while one gains enough, then drop any that the later ones explain."""
    # In a long video, any slight misfit adds up to a large gain.
    length = len(problem.steadied.raw) / _TYPICAL_FRAMES
    least = {name: gain * max(length, 1) ** 0.5 for name, gain in LEAST_GAIN.items()}
    # The gain from a thin section grows with every frame, so a short video must show less.
    least["depth"] *= min(max(length, 0.4), 1)

    def merit(name: str, without: Problem, within: Problem) -> float:
        return (_cost(without) - _cost(within)) / least[name]

    while absent := [name for name in optional if not getattr(problem.terms, name)]:
        trials = {name: _toggled(problem, name, True) for name in absent}
        merits = {name: merit(name, problem, trial) for name, trial in trials.items()}
        best = max(merits, key=lambda name: merits[name])
        if merits[best] < 1:
            break
        problem = trials[best]
    present = [name for name in optional if getattr(problem.terms, name)]
    for name in present if len(present) > 1 else ():
        trial = _toggled(problem, name, False)
        if merit(name, trial, problem) < 1:
            problem = trial
    return problem


def _part_dust_from_drift(problem: Problem, probe: Probe, force: bool) -> Problem:
    """Dust hides part of the drift, and each must be known to find the other."""
    steadied = problem.steadied
    centred = replace(steadied, path=None, dust=time_average(steadied))
    path = find_path(centred, probe, force)
    if path is None:
        if steadied.path is None:
            return problem
        path = steadied.path
    problem = _refitted(problem.on(replace(centred, path=path)), afresh=True)
    for _ in range(_DUST_ROUNDS):
        dust = draw_dust(problem, _guide(problem), int(problem.rings[-1]))
        steadied = replace(problem.steadied, dust=dust)
        steadied = replace(steadied, path=find_path(steadied, probe, force=True))
        problem = _refitted(problem.on(steadied))
    return problem

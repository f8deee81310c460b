"""`mfaiuq compare`."""

from argparse import Namespace

import pandas as pd

from napari_mfaiuq import plots
from napari_mfaiuq.analysis import fit, transform
from napari_mfaiuq.baselines.classic import classic_ddm
from napari_mfaiuq.baselines.inversion import direct_inversion
from napari_mfaiuq.baselines.parametric import fit_models
from napari_mfaiuq.baselines.tracks import tracks_msd
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.cli.common import (
    SETUP_FLAGS,
    Output,
    original_scale,
    read_setup,
    refuse_unused,
    show,
)
from napari_mfaiuq.cli.console import Console
from napari_mfaiuq.cli.parser import ESTIMATORS
from napari_mfaiuq.comparison import compare, stokes_einstein
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.io.results import is_result, load
from napari_mfaiuq.io.tracks import read_tracks
from napari_mfaiuq.io.video import open_video

_LABELS = {
    "tracks": "Tracks",
    "inversion": "Direct inversion",
    "classic": "Classic DDM",
    "models": "MD-AIUQ",
    "stokes-einstein": "Stokes-Einstein",
}
_TABLES = {
    "classic": ("structure", "isf", "rings", "parameters"),
    "models": ("ranking", "parameters"),
}
"""The attributes of an estimator's outcome that are written beside its curve."""


def run(args: Namespace, console: Console) -> None:
    estimators = _checked_estimators(args)
    probe = {name: getattr(args, name) for name in ("viscosity", "radius", "temperature")}
    has_line = any(value is not None for value in probe.values())
    if has_line and None in probe.values():
        raise InputError("A Stokes-Einstein line needs --viscosity, --radius and --temperature.")
    names = ["tracks"] * bool(args.tracks) + estimators + ["stokes-einstein"] * has_line
    if not names:
        raise InputError("There is nothing to compare with. Give --tracks, --viscosity or a video.")
    files = [f"compare-{name}.csv" for name in ("mfaiuq", *names)]
    files += [f"compare-{name}-{table}.csv" for name in names for table in _TABLES.get(name, ())]
    output = Output(args, console, ["compare.csv", "compare", *files])

    # Whatever can be refused is tried before the video is read.
    if is_result(args.input):
        result = load(args.input)
        scale = result.calibration
    else:
        video = open_video(args.input, **(setup := read_setup(args, console))._asdict())
        scale = video.calibration
    if has_line:
        stokes_einstein(1, **probe)
        if scale.pixel_size is None or scale.frame_interval is None:
            raise InputError("A Stokes-Einstein line needs a pixel size and a frame interval.")
    curves = {"tracks": _track_curve(args, scale, console)} if args.tracks else {}
    if not is_result(args.input):
        spectrum = transform(video, settings=setup.settings, progress=console.progress)
        result = fit(spectrum, progress=console.progress)

    console.say(f"MF-AIUQ: {args.input}")
    show(result, console)
    output.tables({"compare-mfaiuq.csv": result.to_dataframe()})
    if has_line:
        curves["stokes-einstein"] = stokes_einstein(result.lag_time, **probe)
    for name in names:
        if name in curves:
            console.say(_LABELS[name])
            console.notes(curves[name].attrs["notes"])
            continue
        try:
            curves[name] = _estimate(name, spectrum, output, console)
        except InputError as error:
            console.error(f"{_LABELS[name]}: {error}")
    output.tables({f"compare-{name}.csv": curve for name, curve in curves.items()})

    labelled = {_LABELS[name]: curves[name] for name in names if name in curves}
    table = compare(result, labelled)
    console.say(f"Against MF-AIUQ (lag times in {scale.time_unit}):")
    for row in table.to_dict("records"):
        line = (
            "  {curve}: RMSE of log10 MSD {rmse:.3f} over {n_lags} lags. Bands part: {bands_part}."
        )
        console.say(line.format_map(row))
    output.tables({"compare.csv": table})
    output.plot("compare", plots.draw_comparison, result, labelled, size=(5.6, 5.4))
    output.finish()


def _checked_estimators(args: Namespace) -> list[str]:
    if not args.tracks:
        refuse_unused(args, ["remove_drift", "length_unit"], "it is for --tracks")
    if not is_result(args.input):
        return list(ESTIMATORS) if args.estimators is None else args.estimators
    unused = [*SETUP_FLAGS, "estimators"] if args.estimators else SETUP_FLAGS
    refuse_unused(args, unused, "it needs the video, and this is a saved result")
    return []


def _track_curve(args: Namespace, scale: Calibration, console: Console) -> pd.DataFrame:
    """Tracks count the pixels and frames of the original video."""
    scale = original_scale(scale)
    tracks = read_tracks(args.tracks, length_unit=args.length_unit)
    tracks.attrs["aspect"] = scale.aspect
    curve = tracks_msd(
        tracks,
        pixel_size=scale.pixel_size,
        frame_interval=scale.frame_interval,
        remove_drift=args.remove_drift,
        progress=console.progress,
    )
    units = curve.attrs["length_unit"], curve.attrs["time_unit"]
    if units != (scale.length_unit, scale.time_unit):
        raise InputError(
            f"The tracks are in {' and '.join(units)}, and the video in {scale.length_unit} and "
            f"{scale.time_unit}. Analyse it with --pixel-size and --frame-interval."
        )
    return curve


def _estimate(name: str, spectrum: Spectrum, output: Output, console: Console) -> pd.DataFrame:
    if name == "inversion":
        curve = direct_inversion(spectrum, progress=console.progress)
        console.say(_LABELS[name])
        console.notes(curve.attrs["notes"])
        return curve
    found = (classic_ddm if name == "classic" else fit_models)(spectrum, progress=console.progress)
    console.say(f"{_LABELS[name]}\n  {found.summary()}")
    console.notes(found.notes)
    output.tables({f"compare-{name}-{table}.csv": getattr(found, table) for table in _TABLES[name]})
    return found.curve

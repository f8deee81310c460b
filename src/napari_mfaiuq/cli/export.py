"""`mfaiuq export`."""

from argparse import Namespace

from napari_mfaiuq import plots
from napari_mfaiuq.cli.common import Output, original_scale, show
from napari_mfaiuq.cli.console import Console
from napari_mfaiuq.io.results import load
from napari_mfaiuq.io.settings_file import write_settings

_PLOTS = {
    "msd": plots.draw_msd,
    "alpha": plots.draw_alpha,
    "diagnostics-isf": plots.draw_isf,
    "diagnostics-spectrum": plots.draw_spectrum,
    "diagnostics-residuals": plots.draw_residuals,
}


def run(args: Namespace, console: Console) -> None:
    result = load(args.input)
    output = Output(args, console, ["msd.csv", "settings.json", *_PLOTS])
    console.say(f"{result.source or 'An array'}, analysed by napari-mfaiuq {result.version}")
    show(result, console)
    output.tables({"msd.csv": result.to_dataframe()})
    # What a file said of itself must not override the calibration of the next one.
    scale = original_scale(result.calibration)
    given = {
        name: getattr(scale, name)
        for name in ("pixel_size", "frame_interval")
        if getattr(scale, f"{name}_source") == "user"
    }
    output.write("settings.json", write_settings, result.settings, **given)
    for name, draw in _PLOTS.items():
        output.plot(name, draw, result)
    output.finish()

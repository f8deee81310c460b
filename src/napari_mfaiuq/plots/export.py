"""A plot as a file."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from napari_mfaiuq.files.export import write_figure
from napari_mfaiuq.plots.canvas import new_figure


def write_plot(
    draw: Callable[[Figure], None],
    path: str | PathLike[str],
    *,
    size: tuple[float, ...] = (),
    overwrite: bool = False,
) -> Path:
    """Write what `draw` puts into a new figure, whose `size` is in inches."""
    draw(figure := new_figure(*size))
    return write_figure(figure, path, overwrite=overwrite)

"""A plot as a file."""

from collections.abc import Callable, Iterable
from io import BytesIO
from os import PathLike
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from napari_mfaiuq.core.threads import in_threads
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


def as_pngs(draws: Iterable[Callable[[Figure], None]]) -> list[bytes]:
    """The bytes of several plots. Each is compressed in a thread while the next is drawn."""
    return list(in_threads(_compressed, map(_pixels, draws)))


def _pixels(draw: Callable[[Figure], None]) -> tuple[Image.Image, float]:
    """`savefig` would draw the figure twice, the first time only for its margins."""
    draw(figure := new_figure())
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombuffer("RGBA", size, pixels), figure.dpi


def _compressed(drawn: tuple[Image.Image, float]) -> bytes:
    (image, dpi), file = drawn, BytesIO()
    image.convert("RGB").save(file, "png", dpi=(dpi, dpi), compress_level=3)
    return file.getvalue()

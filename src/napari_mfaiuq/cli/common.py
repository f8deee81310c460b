"""What the commands share: their inputs, their settings, and the folder that they write into."""

import glob
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from napari_mfaiuq import plots
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.cli.console import Console
from napari_mfaiuq.cli.flags import flag
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.export import OutputExists, atomic_write, write_csv, write_figure
from napari_mfaiuq.io.settings_file import Setup, read_settings
from napari_mfaiuq.result import Result
from napari_mfaiuq.settings import Settings, specs

SETUP_FLAGS = ("pixel_size", "frame_interval", "settings", *specs())


def expand(patterns: Iterable[str]) -> list[str]:
    """Windows shells leave wildcards to the program. A name that exists is never a pattern."""
    paths = []
    for pattern in patterns:
        is_pattern = not os.path.lexists(pattern) and ("*" in pattern or "?" in pattern)
        matches = glob.glob(pattern) if is_pattern else []  # noqa: PTH207 (it may be absolute)
        paths += sorted(matches) or [pattern]
    return paths


def read_setup(args: Namespace, console: Console) -> Setup:
    """The flags, over the settings file, over the defaults of the method."""
    saved = read_settings(args.settings) if args.settings else Setup(Settings())
    defaults = Settings.from_dict({"method": saved.settings.method})
    values = {
        name: value
        for name, value in saved.settings.to_dict().items()
        if name == "method" or value != getattr(defaults, name)
    }
    given = {name: value for name, value in vars(args).items() if name in specs()}
    settings = Settings.from_dict(values | given)
    for name in given:
        if specs()[name].method not in ("", settings.method):
            console.say(f"Note: {flag(name)} has no effect with --method {settings.method}.")
    scale = Calibration(args.pixel_size, args.frame_interval)
    return Setup(
        settings, scale.pixel_size or saved.pixel_size, scale.frame_interval or saved.frame_interval
    )


def refuse_unused(args: Namespace, names: Iterable[str], reason: str) -> None:
    """A flag that silently did nothing would leave the user believing that it had."""
    for name in names:
        value = getattr(args, name, None)
        if value is not None and value is not False:
            raise InputError(f"{flag(name)} cannot be used here: {reason}.")


def original_scale(scale: Calibration) -> Calibration:
    """The calibration of the video before binning and stride."""
    return replace(
        scale,
        pixel_size=scale.pixel_size and scale.pixel_size / scale.binning,
        frame_interval=scale.frame_interval and scale.frame_interval / scale.stride,
        binning=1,
        stride=1,
    )


def show(result: Result, console: Console) -> None:
    console.say(f"  Calibration: {result.calibration.describe()}")
    console.say(f"  {result.summary()}")
    console.notes(result.notes)


class Output:
    """The files of a command. That `names` are free is checked before any work is done."""

    def __init__(self, args: Namespace, console: Console, names: Iterable[str]) -> None:
        self._args, self._console = args, console
        self._written: list[str] = []
        if args.out.exists() and not args.out.is_dir():
            raise InputError(f"{args.out} is a file. Give --out a folder.")
        self.reserve(*names, f"{args.command}.txt")

    def reserve(self, *names: str) -> None:
        for name in names:
            if self._path(name).exists() and not self._args.overwrite:
                raise OutputExists(f"{self._path(name)} exists. Use --overwrite, or another --out.")

    def _path(self, name: str) -> Path:
        """A name without a suffix is that of a plot."""
        return self._args.out / (name if "." in name else f"{name}.{self._args.format}")

    def write(self, name: str, writer: Callable[..., object], value: Any, **options: Any) -> None:
        writer(value, self._path(name), overwrite=self._args.overwrite, **options)
        self._written.append(self._path(name).name)

    def tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        for name, table in tables.items():
            self.write(name, write_csv, table)

    def plot(
        self,
        name: str,
        draw: Callable[..., None],
        *data: Any,
        size: tuple[float, ...] = (),
        **options: Any,
    ) -> None:
        figure = plots.new_figure(*size)
        draw(figure, *data, **options)
        self.write(name, write_figure, figure)

    def finish(self) -> None:
        """Keep what was said, as the notes belong with the numbers."""
        path = self._path(f"{self._args.command}.txt")
        with atomic_write(path, overwrite=self._args.overwrite) as file:
            file.write("\n".join([*self._console.transcript, ""]).encode(errors="replace"))
        self._console.say(f"Wrote {', '.join([*self._written, path.name])} in {self._args.out}")

"""The settings file: JSON that the widget saves, people edit, and the command line reads."""

import json
import re
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io import records, results
from napari_mfaiuq.io.export import write_bytes
from napari_mfaiuq.io.text import read_text
from napari_mfaiuq.io.timing import PLAYBACK
from napari_mfaiuq.report import original_values
from napari_mfaiuq.result import Result
from napari_mfaiuq.settings import Settings

_HEAD = ("kind", "format", "version")
_CALIBRATION = ("pixel_size", "frame_interval")


class Setup(NamedTuple):
    """The keyword arguments of `analyze`: `analyze(video, **setup._asdict())`."""

    settings: Settings
    pixel_size: float | None = None
    """In µm, before binning. None leaves it to each video."""
    frame_interval: float | None = None
    """In s, before the stride. None leaves it to each video."""


def setup_of(result: Result) -> Setup:
    """What made a result. What its file said of itself is left out, for the next file to say."""
    scale = result.calibration
    sources = scale.pixel_size_source, scale.frame_interval_source
    values = zip(original_values(scale), sources, strict=True)
    return Setup(result.settings, *(None if s in ("file", PLAYBACK) else v for v, s in values))


def write_settings(
    settings: Settings,
    path: str | PathLike[str],
    *,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Save what `analyze` takes. A calibration given here overrides that of every video."""
    scale = Calibration(pixel_size, frame_interval)
    body = {name: getattr(scale, name) for name in _CALIBRATION} | {"settings": settings.to_dict()}
    return write_bytes(records.encode("settings", body), path, overwrite=overwrite)


def read_settings(path: str | PathLike[str]) -> Setup:
    """Read a settings file, which may leave out anything, or the settings of a result file."""
    path = Path(path).expanduser()
    if results.is_result(path):
        return setup_of(results.load(path))
    record = _parse(read_text(path, 1 << 20), path.name)
    if "kind" in record or "format" in record:
        records.check_head(record, "settings", path.name)
    values = {name: value for name, value in record.items() if name not in _HEAD}
    try:
        scale = Calibration(*(values.pop(name, None) for name in _CALIBRATION))
        nested = values.pop("settings", {})
        if not isinstance(nested, dict):
            raise InputError('"settings" must hold names and values in braces.')
        settings = Settings.from_dict(_unique([*values.items(), *nested.items()]))
    except InputError as error:
        raise InputError(f"In {path.name}: {error}") from error
    return Setup(settings, scale.pixel_size, scale.frame_interval)


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        record = json.loads(re.sub("[\xa0\u202f\u200b]", " ", text), object_pairs_hook=_unique)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). "
            "Use straight quotes, decimal points, no comments and no comma before a closing brace."
        ) from error
    if not isinstance(record, dict):
        raise InputError(f'{name} holds no settings. Write them as {{"n_rings": 30}}.')
    return record


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets the last of two equal names win, which would hide an edit."""
    values: dict[str, Any] = {}
    for written, value in pairs:
        name = written.strip().lower()
        if name in values:
            raise InputError(f"{name} is given twice. Remove one.")
        values[name] = value
    return values

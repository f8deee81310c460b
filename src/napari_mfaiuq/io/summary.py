"""A batch's table: a row for each video."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from napari_mfaiuq.io.export import OutputExists, spelled
from napari_mfaiuq.result import Result

Row = dict[str, Any]

_COLUMNS = (
    *("video", "folder", "status", "error"),
    *("diffusion", "diffusion_lower", "diffusion_upper", "alpha", "alpha_lower", "alpha_upper"),
    *("lag_start", "lag_stop", "length_unit", "time_unit", "frames"),
    *("pixel_size", "pixel_size_source", "frame_interval", "frame_interval_source"),
    *("method", "headline", "notes"),
)


def result_row(video: str, folder: Path, result: Result) -> Row:
    row: Row = {"video": video, "folder": folder.name, "status": "ok"}
    row |= {name: getattr(result.calibration, name, None) for name in _COLUMNS if name not in row}
    # A power law through extrapolated lags would look like a measurement.
    if result.constrained.sum() > 1:
        law = result.power_law()
        for name in "diffusion", "alpha":
            row |= zip((name, f"{name}_lower", f"{name}_upper"), getattr(law, name), strict=True)
        row |= {"lag_start": law.start, "lag_stop": law.stop}
    return row | {
        "frames": len(result.msd) + 1,
        "method": result.settings.method,
        "headline": spelled(result.summary()),
        "notes": spelled(" ".join(result.notes)),
    }


def to_table(rows: Iterable[Row]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=_COLUMNS)
    return table.astype({"frames": "Int64", "pixel_size": float, "frame_interval": float})


def check_is_summary(path: Path) -> None:
    """Refuse to replace a table that no batch wrote, or one to which a user added columns."""
    if path.is_file():
        with path.open("rb") as file:
            header = file.readline(1000).rstrip()
        if not ",".join(_COLUMNS).encode().startswith(header):
            raise OutputExists(
                f"{path} exists, and is not as a batch writes it. Move it, use --overwrite "
                "(overwrite=True in Python), or choose another output folder."
            )

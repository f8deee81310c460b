"""Track files of trackpy, TrackMate, Mosaic and napari, as one kind of table."""

import math
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io import trackmate
from napari_mfaiuq.io.text import find_header, is_missing, read_table, read_text
from napari_mfaiuq.io.track_columns import choose_columns, heading
from napari_mfaiuq.io.units import micrometres, seconds

SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xls", ".dat")
"""What track files are called. ImageJ names its tab-separated tables .xls."""
_WANTED = "x, y and a frame (or napari's axis-0, axis-1 and axis-2)"
_PIXELS = ("px", "pix", "pixel", "pixels")
_FRAMES = ("", "frame", "frames")


def read_tracks(path: str | PathLike[str], *, length_unit: str | None = None) -> pd.DataFrame:
    """Read `track_id, frame, y, x`, and `z` if it varies, sorted by track and frame.

    `attrs["length_unit"]` is "µm" (converted from the file's unit), "px" or "unknown";
    `attrs["frame_interval"]` is in s, or None; `attrs["notes"]` says what was left out.
    `length_unit`, such as "nm" or "px", overrides what the file says of its positions.
    """
    return standardize(_read(Path(path), length_unit), linked=True)


def read_points(path: str | PathLike[str], *, length_unit: str | None = None) -> pd.DataFrame:
    """Like `read_tracks`, but a file without tracks gives `frame, y, x`, ready for `link`."""
    table = _read(Path(path), length_unit)
    return standardize(table, linked=bool(_ids(table).notna().any()))


def looks_like_tracks(path: str | PathLike[str]) -> bool:
    """Whether the start of a file shows tracks. It never raises."""
    try:
        text = read_text(Path(path), 2**16) if Path(path).suffix.lower() in SUFFIXES else ""
    except InputError:
        return False
    if text.lstrip().startswith("<"):
        return bool(trackmate.ROOT.search(text))
    found = find_header(text, choose_columns)
    return found is not None and "track_id" in choose_columns(found[2])


def _read(path: Path, length_unit: str | None) -> pd.DataFrame:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        spots = trackmate.read_xml(text, path.name)
        table, notes = spots.table, spots.notes
        units = dict.fromkeys("zyx", spots.length_unit)
        interval = spots.frame_interval and _in_seconds(spots.frame_interval, spots.time_unit)
        table.attrs["frame_interval"] = interval
    else:
        parsed = read_table(text, path.name, choose_columns, wanted=_WANTED)
        notes = parsed.notes
        units = {r: parsed.units[r] or heading(name)[1] for r, name in parsed.headings.items()}
        table = pd.DataFrame(
            {
                role: cells if role in ("track_id", "id") else parsed.numbers(role)
                for role, cells in parsed.cells.items()
            }
        )
        # trackpy and Mosaic always work in pixels.
        if heading(parsed.headings.get("track_id", ""))[0] in ("particle", "trajectory"):
            units |= {axis: units.get(axis) or units["x"] or "px" for axis in "zyx"}
    table.attrs = {"length_unit": "unknown", "frame_interval": None, "notes": notes, **table.attrs}
    if length_unit is not None:
        units |= dict.fromkeys("zyx", length_unit)
    table = _apply_units(table, units)
    if table.attrs.get("frame_interval") == 1:
        table.attrs["notes"] += (
            "The file's frame interval is exactly 1 s, which is also what a video without a "
            "calibration gives. Check it.",
        )
    return table


def _in_seconds(value: float, unit: str) -> float | None:
    factor = None if unit.lower() in _FRAMES else seconds(unit)
    return value * factor if factor and 0 < value < math.inf else None


def _apply_units(table: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    """Convert positions to µm where they have a length unit, and times to frames."""
    kinds = set()
    for axis in table.columns.intersection(["z", "y", "x"]):
        if not (unit := units.get(axis) or units.get("x") or units.get("y")):
            continue
        factor = 1.0 if unit.lower() in _PIXELS else micrometres(unit)
        if factor is None:
            raise InputError(
                f"The positions have the unit {unit!r}, which is not a known length. Save the "
                'file as UTF-8, or name the unit, as in read_tracks(path, length_unit="um").'
            )
        table[axis] *= factor
        if axis != "z":
            kinds.add("px" if unit.lower() in _PIXELS else "µm")
    if len(kinds) > 1:
        raise InputError("One of x and y is in pixels and the other is not. Give both one unit.")
    if kinds:
        table.attrs["length_unit"] = kinds.pop()
    if "time" in table:
        time, unit = table.pop("time").to_numpy(), units.get("time", "")
        if "frame" not in table:
            table["frame"] = _frames(time, unit)
        if not table.attrs.get("frame_interval"):
            _measure_interval(table, time, unit)
    return table


def _measure_interval(table: pd.DataFrame, time: Floats, unit: str) -> None:
    """Take the frame interval from the times, if they keep step with the frames."""
    known = np.isfinite(time) & np.isfinite(frame := table.frame.to_numpy())
    time, frame = time[known], frame[known]
    if not known.any() or not np.ptp(frame):
        return
    interval = (time[frame.argmax()] - time[frame.argmin()]) / np.ptp(frame)
    if np.ptp(time - interval * (frame - frame.min())) < interval:
        table.attrs["frame_interval"] = _in_seconds(float(f"{interval:.12g}"), unit)
    else:
        table.attrs["notes"] += (
            "The times do not rise evenly with the frames, so they give no frame interval. Lags "
            "are counted in frames: check that none were dropped.",
        )


def _frames(time: Floats, unit: str) -> Floats:
    """Frame numbers for a table that has only times."""
    moments = np.unique(time[np.isfinite(time)])
    if len(moments) < 2 or (unit.lower() in _FRAMES and (moments % 1 == 0).all()):
        return time
    gaps = np.diff(moments)
    steps = gaps / np.median(gaps[gaps < 1.5 * gaps.min()])
    if abs(steps - steps.round()).max() > 0.2 or np.median(steps) > 10:
        raise InputError("The times are not evenly spaced. Add a column of frame numbers.")
    first = round(moments[0] * steps.round().sum() / np.ptp(moments))
    frames = np.interp(time, moments, first + np.append(0, steps.round().cumsum()))
    return np.where(np.isfinite(time), frames, np.nan)


def _ids(table: pd.DataFrame) -> pd.Series:
    """Track ids, as whole numbers where they all are. NaN marks a spot with no track."""
    column = table.get("track_id", table.get("id"))
    # A plain id that never repeats numbers the spots, not the tracks.
    if column is None or ("track_id" not in table and column.is_unique):
        return pd.Series(np.nan, table.index)
    codes, labels = pd.factorize(column)
    texts = [re.sub(r"(?<=\d)[.,]0$", "", str(label).strip()) for label in labels]
    ids = pd.Series([None if is_missing(t) or t == "-1" else t for t in texts], dtype=object)
    numbers = pd.to_numeric(ids, errors="coerce").astype(float)
    whole = (numbers % 1 == 0) & (numbers.abs() < 2**53)
    if (whole == ids.notna()).all() and numbers.nunique() == ids.nunique():
        ids = numbers.where(numbers != -1)
    return ids.reindex(codes).set_axis(table.index)


def _by_role(tracks: Any) -> pd.DataFrame:
    """A user's table, with its columns renamed and its units applied."""
    if not isinstance(tracks, pd.DataFrame):
        raise InputError(
            f"The tracks are a {type(tracks).__name__}. Give a DataFrame with the columns "
            "track_id, frame, y and x."
        )
    levels = [name for name in tracks.index.names if name and name not in tracks.columns]
    tracks = tracks.reset_index(levels) if levels else tracks
    header = [str(name) for name in tracks.columns]
    if not (columns := choose_columns(header)):
        raise InputError(f"The table has the columns {header[:20]}. It needs {_WANTED}.")
    table = pd.DataFrame({role: tracks.iloc[:, i].array for role, i in columns.items()})
    for role in table.columns.difference(["track_id", "id"]):
        try:
            table[role] = pd.to_numeric(table[role]).to_numpy(float, na_value=np.nan)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The column {header[columns[role]]!r} is not all numbers ({error}). Correct it, "
                "or open the file with read_tracks."
            ) from error
    table.attrs = {"length_unit": "px", "frame_interval": None, "notes": (), **tracks.attrs}
    table.attrs["notes"] = tuple(table.attrs["notes"])
    units = {role: heading(header[index])[1] for role, index in columns.items()}
    if not (units["x"] or units["y"]) and table.attrs["length_unit"] != "unknown":
        units["x"] = str(table.attrs["length_unit"])
    return _apply_units(table, units)


def standardize(tracks: pd.DataFrame, *, linked: bool) -> pd.DataFrame:
    """A sorted copy with the standard columns, without the rows that cannot be used.

    With `linked` it needs track ids and keeps them. Otherwise it leaves them out.
    """
    table = _by_role(tracks)
    notes = list(table.attrs["notes"])
    axes = ["y", "x", "z"] if "z" in table and table.z.nunique() > 1 else ["y", "x"]
    keep = np.isfinite(table[["frame", "y", "x"]]).all(axis=1)
    if not keep.any():
        raise InputError("No row has a frame and a position. Give a table with some points.")
    if not keep.all():
        notes.append(f"Left out {(~keep).sum()} row(s) without a frame or a position.")
    columns = ["frame", *axes]
    if linked:
        table["track_id"] = _ids(table)
        if not (keep & table.track_id.notna()).any():
            raise InputError(
                "The points have no track ids. Link them first, or name the id column track_id."
            )
        if loose := (keep & table.track_id.isna()).sum():
            notes.append(f"Left out {loose} spot(s) that belong to no track.")
        keep &= table.track_id.notna()
        columns.insert(0, "track_id")
    table = table.loc[keep, columns]
    odd = ((table.frame - table.frame.round()).abs() > 1e-3) | (table.frame.abs() > 2**53)
    if odd.any():
        raise InputError(
            f"A point is at frame {table.frame[odd].iloc[0]:g}. Frames must be whole numbers: "
            "if these are times, divide them by the frame interval."
        )
    table["frame"] = table.frame.round().astype(np.int64)
    if linked and table.track_id.dtype == float:
        table["track_id"] = table.track_id.astype(np.int64)
    table = table.sort_values(columns[:2] if linked else "frame", kind="stable", ignore_index=True)
    table.attrs["notes"] = tuple(notes)
    return table

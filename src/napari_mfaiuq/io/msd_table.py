"""An MSD curve from a table: one that we wrote, trackpy's, or one typed into a spreadsheet."""

import re
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import pandas as pd

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.text import Table, is_missing, read_table, read_text, split_unit
from napari_mfaiuq.io.units import micrometres, seconds

_NUMBERS = ("lag_time", "msd", "msd_lower", "msd_upper")
_ROLES = {name.replace("_", ""): name for name in (*_NUMBERS, "length_unit", "time_unit")}
_ROLES |= {"constrained": "constrained"} | dict.fromkeys(("lagt", "tau", "τ"), "lag_time")
_TRUTH = dict.fromkeys(("true", "1", "1.0", "yes", "wahr", "vrai"), True)
_TRUTH |= dict.fromkeys(("false", "0", "0.0", "no", "falsch", "faux"), False)


def read_msd(path: str | PathLike[str]) -> pd.DataFrame:
    """Read `lag_time` and `msd`, and the band and `constrained` if they are there.

    Units named in headings, or in `length_unit` and `time_unit` columns, go into `attrs`.
    """
    path = Path(path)
    parsed = read_table(read_text(path), path.name, _choose, wanted="lag_time and msd")
    table = pd.DataFrame({role: parsed.numbers(role) for role in _NUMBERS if role in parsed.cells})
    if "constrained" in parsed.cells:
        flags = [_TRUTH.get(cell.strip().casefold()) for cell in parsed.cells["constrained"]]
        if None in flags:
            raise InputError(
                f"Line {parsed.lines[flags.index(None)]} of {path.name} has neither True nor False "
                "under constrained. Write one of them, or remove the column."
            )
        table["constrained"] = flags
    areas = [parsed.units.get(role, "") for role in _NUMBERS[1:]]
    lengths = [re.sub(r"\s*(\^|\*\*)?2$", "", area) for area in areas]
    units = {
        "length_unit": _unit(parsed, "length_unit", lengths, _length),
        "time_unit": _unit(parsed, "time_unit", [parsed.units["lag_time"]], _time),
    }
    table.attrs.update({key: unit for key, unit in units.items() if unit})
    table.attrs["notes"] = parsed.notes
    return table


def _length(unit: str) -> float | str | None:
    return "px" if unit.lower() in ("px", "pixel", "pixels") else micrometres(unit)


def _time(unit: str) -> float | str | None:
    return "frame" if unit.lower() in ("frame", "frames") else seconds(unit)


def _unit(
    parsed: Table, key: str, headed: list[str], meaning: Callable[[str], float | str | None]
) -> str:
    """The one unit that the headings and the column `key` name, or "" if they name none."""
    cells = [*headed, *parsed.cells.get(key, [])]
    named = {cell.strip(): meaning(cell.strip()) for cell in set(cells) if not is_missing(cell)}
    if None in named.values() or len(set(named.values())) > 1:
        raise InputError(
            f"{parsed.name} gives the {key.replace('_', ' ')} as {' and '.join(sorted(named))}. "
            "Name one known unit, as in 'lag_time (s)' and 'msd (um^2)'."
        )
    return next((meant if isinstance(meant, str) else unit for unit, meant in named.items()), "")


def _choose(header: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, cell in enumerate(header):
        if role := _ROLES.get(re.sub(r"[\s_.-]", "", split_unit(cell)[0])):
            if role in columns:
                raise InputError(f"The table has two columns for {role}. Keep one curve in a file.")
            columns[role] = index
    return columns if {"lag_time", "msd"} <= columns.keys() else {}

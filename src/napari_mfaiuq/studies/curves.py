"""The table that every MSD curve comes in, and the checks on one that a user made."""

import numpy as np
import pandas as pd

from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.core.result import Result
from napari_mfaiuq.core.units import micrometres, seconds
from napari_mfaiuq.files.tables.msd_table import from_frame


def as_curve(curve: Result | pd.DataFrame, name: str = "The MSD") -> pd.DataFrame:
    """`lag_time, msd, msd_lower, msd_upper, constrained` at rising lag times above zero.

    An MSD that has no logarithm becomes NaN, as does a band that is not given.
    """
    source = curve.to_dataframe() if isinstance(curve, Result) else curve
    if isinstance(source, pd.DataFrame) and not {"lag_time", "msd"} <= set(source.columns):
        source = from_frame(source, name)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{name} must be a Result, or a DataFrame with lag_time and msd columns.")
    try:
        table = source.reindex(columns=["lag_time", "msd", "msd_lower", "msd_upper"]).astype(float)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not all numbers ({error}). Correct the table.") from error
    table = table.where(np.isfinite(table))
    table["msd"] = table.msd.where(table.msd > 0)
    table["constrained"] = source.constrained.isin([True]) if "constrained" in source else True
    table = table[table.lag_time > 0].sort_values("lag_time", ignore_index=True)
    if not table.lag_time.is_unique:
        raise InputError(f"{name} repeats a lag time. Give one curve, with one row for each lag.")
    if (table.msd_lower > table.msd_upper * (1 + 1e-9)).any():
        raise InputError(f"{name} has msd_lower above msd_upper. Swap the two columns.")
    table.attrs = dict(source.attrs)
    _convert_units(table, source, name)
    return table


def _convert_units(table: pd.DataFrame, source: pd.DataFrame, name: str) -> None:
    """Bring a curve to µm and s where its attrs, or the columns of a CSV, name other units."""
    for key, standard, factor_of, columns, power in (
        ("length_unit", "µm", micrometres, ["msd", "msd_lower", "msd_upper"], 2),
        ("time_unit", "s", seconds, ["lag_time"], 1),
    ):
        if key not in table.attrs and key in source and len(units := source[key].dropna().unique()):
            if len(units) > 1:
                raise InputError(f"{name} has more than one {key}. Give one curve in one unit.")
            table.attrs[key] = units[0]
        if key in table.attrs and (factor := factor_of(str(table.attrs[key]))):
            table[columns] *= factor**power
            table.attrs[key] = standard

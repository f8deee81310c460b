"""MSD curves side by side: the Stokes-Einstein line, ratios, and the paper's RMSE and SD."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_mfaiuq.core.arrays import Floats
from napari_mfaiuq.core.calibration import positive
from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.core.result import Result
from napari_mfaiuq.studies.curves import as_curve
from napari_mfaiuq.studies.rheology.probe import thermal_scale

MFAIUQ = "MF-AIUQ"
"""The name of the result among the curves."""
CLASSIC_TABLES = ("structure", "isf", "rings", "parameters")
MODEL_TABLES = ("ranking", "parameters")
"""The attributes of each estimator's outcome that a comparison exports beside its curve."""
Curve: TypeAlias = Result | pd.DataFrame
_BAND = ["msd", "msd_lower", "msd_upper"]


def exact_curve(
    lag_time: ArrayLike, msd: ArrayLike, *, length_unit: str = "px", time_unit: str = "frame"
) -> pd.DataFrame:
    """A curve that is known exactly, such as a simulation's truth. Its band has no width."""
    table = pd.DataFrame({"lag_time": lag_time} | dict.fromkeys(_BAND, msd), dtype=float)
    table["constrained"] = True
    table.attrs.update(length_unit=length_unit, time_unit=time_unit, notes=())
    return table


def stokes_einstein(
    lag_time: ArrayLike, *, viscosity: float, radius: float, temperature: float
) -> pd.DataFrame:
    """MSD = 4 D Δt in µm², with D = k_B T / (6 π η r), from s, Pa·s, µm and K."""
    scale, notes = thermal_scale(radius, temperature)
    time = np.atleast_1d(np.asarray(lag_time, float))
    msd = scale * time / positive(viscosity, "viscosity", "Pa·s")
    table = exact_curve(time, msd, length_unit="µm", time_unit="s")
    table.attrs["notes"] = tuple(notes)
    return table


def ratios(result: Curve, curves: Mapping[str, Curve]) -> dict[str, pd.DataFrame]:
    """Each curve and its band over the result's MSD, at the result's lags that the curve spans.

    The columns are `lag_time, ratio, ratio_lower, ratio_upper, constrained`. The first entry is
    the result's own band, named "MF-AIUQ".
    """
    aligned = _aligned(result, curves)
    base = aligned[MFAIUQ]
    tables = {}
    for name, curve in aligned.items():
        table = curve.assign(
            **{column: curve[column] / base.msd for column in _BAND},
            constrained=curve.constrained & base.constrained,
        )
        table = table.dropna(subset="msd").reset_index(drop=True)
        tables[name] = table.rename(columns=lambda column: column.replace("msd", "ratio"))
    return tables


def compare(result: Curve, curves: Mapping[str, Curve], *, reference: str = MFAIUQ) -> pd.DataFrame:
    """A row for each curve against the `reference`: the result, or one of `curves` by name.

        rmse = √ mean (log₁₀ MSD - log₁₀ reference)²,   sd = the sample sd of log₁₀ reference

    Both run over the `n_lags` lags of the result that the two share, from `lag_start` to
    `lag_stop`. `rmse_constrained` keeps to the lags that both constrain. `bands_part` lists in
    words the ranges of lag time where the two bands do not overlap.
    """
    aligned = _aligned(result, curves)
    if reference not in aligned:
        raise InputError(f"There is no curve named {reference!r}. Choose one of {list(aligned)}.")
    base = aligned.pop(reference)
    rows = []
    for name, curve in aligned.items():
        error = np.log10(curve.msd / base.msd).dropna()
        lag_time = base.lag_time[error.index]
        both = (curve.constrained & base.constrained)[error.index]
        ranges = _parted(curve, base)
        parts = [f"{a:.4g}" if a == b else f"{a:.4g} to {b:.4g}" for a, b in ranges]
        rows.append(
            (
                name,
                reference,
                (error**2).mean() ** 0.5,
                np.log10(base.msd[error.index]).std(),
                (error[both] ** 2).mean() ** 0.5,
                len(error),
                lag_time.min(),
                lag_time.max(),
                ", ".join(parts) or ("nowhere" if len(error) else "no shared lags"),
            )
        )
    columns = "curve reference rmse sd rmse_constrained n_lags lag_start lag_stop bands_part"
    table = pd.DataFrame(rows, columns=columns.split())
    table.attrs.update(base.attrs)
    return table


def _parted(a: pd.DataFrame, b: pd.DataFrame) -> list[tuple[float, float]]:
    """The first and last lag time of each run in which one band lies wholly above the other."""

    def above(high: pd.DataFrame, low: pd.DataFrame) -> pd.Series:
        return high.msd_lower.fillna(high.msd) > low.msd_upper.fillna(low.msd) * (1 + 1e-9)

    edges = np.flatnonzero(np.diff(np.pad((above(a, b) | above(b, a)).to_numpy(), 1)))
    lag_time = a.lag_time.to_numpy()
    return list(zip(lag_time[edges[::2]], lag_time[edges[1::2] - 1], strict=True))


def _aligned(result: Curve, curves: Mapping[str, Curve]) -> dict[str, pd.DataFrame]:
    """The result and every curve at the result's lags. A curve without units has the result's."""
    if MFAIUQ in curves:
        raise InputError(f"The name {MFAIUQ!r} stands for the result. Give the curve another.")
    base = as_curve(result, "The result")
    units = {key: base.attrs[key] for key in ("length_unit", "time_unit") if key in base.attrs}
    aligned = {MFAIUQ: base}
    for name, source in curves.items():
        curve = as_curve(source, f"The curve {name!r}")
        for key in ("length_unit", "time_unit") & curve.attrs.keys():
            if units.setdefault(key, curve.attrs[key]) != curve.attrs[key]:
                fix = "pixel size" if key == "length_unit" else "frame interval"
                raise InputError(
                    f"The curve {name!r} has the unit {curve.attrs[key]} where {MFAIUQ} has "
                    f"{units[key]}. Give both a {fix}, so that they have the same units."
                )
        aligned[name] = _resampled(curve, base.lag_time.to_numpy())
    for table in aligned.values():
        table.attrs = dict(units)
    return aligned


def _resampled(curve: pd.DataFrame, lag_time: Floats) -> pd.DataFrame:
    """Interpolate along straight lines in log-log, but not beyond the ends or across a NaN."""
    table = pd.DataFrame({"lag_time": lag_time} | dict.fromkeys(_BAND, np.nan))
    if curve.empty:
        return table.assign(constrained=False)
    x, known = np.log(lag_time), np.log(curve.lag_time.to_numpy())
    # Lag times that differ only by rounding are the same lag.
    nearest = known[np.interp(x, known, np.arange(len(known))).round().astype(int)]
    x = np.where(abs(x - nearest) < 1e-5, nearest, x)
    for column in _BAND:
        values = np.log(curve[column].where(curve.msd.notna()).clip(lower=1e-300))
        table[column] = np.exp(np.interp(x, known, values, left=np.nan, right=np.nan))
    return table.assign(constrained=np.interp(x, known, curve.constrained, left=0, right=0) == 1)

"""A bulk rheometer's frequency sweep, to lay over the moduli."""

import math
import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.text import Table, read_table, read_text, split_unit

_NAMES = {
    "omega": r"(ang(ular|\.)?freq(uency|\.)?|kreisfrequenz)[ωw]?|omega|ω|w",
    "frequency": r"freq(uency|uenz|\.)?f?|f",
    "storage": r"((storage|elastic)(modulus)?|speichermodul)(g')?|g'|gp|gprime|g1"
    r"|shearmodulus\(elasticcomponent\)",
    "loss": r"((loss|viscous)(modulus)?|verlustmodul)(g'')?|g''|gpp|gdoubleprime|g2"
    r"|shearmodulus\(viscouscomponent\)",
}
_PRIMES = str.maketrans(dict.fromkeys("′’‘´`\u0301", "'") | dict.fromkeys('"”“', "''"))
_RAD_PER_S = {
    "rad/s": 1,
    "rads-1": 1,
    "rad/sec": 1,
    "rads": 1,
    "hz": math.tau,
    "khz": 1e3 * math.tau,
}
_PER_SECOND = ("1/s", "s-1")
_PASCALS = {"pa": 1, "kpa": 1e3, "gpa": 1e9, "μpa": 1e-6, "upa": 1e-6, "n/m2": 1, "dyn/cm2": 0.1}
_PASCALS |= {"dyne/cm2": 0.1, "mPa": 1e-3, "MPa": 1e6}


def read_rheometer(path: str | PathLike[str]) -> pd.DataFrame:
    """Read `omega` (rad/s), `storage` and `loss` (Pa) from delimited text, by rising frequency."""
    path = Path(path)
    wanted = "a frequency, G′ (storage modulus) and G″ (loss modulus)"
    table = read_table(read_text(path), path.name, _choose, wanted=wanted, first_block=True)
    notes = list(table.notes)
    rate = "omega" if "omega" in table.cells else "frequency"
    sweep = pd.DataFrame({"omega": table.numbers(rate) * _to_rad_per_s(table, rate, notes)})
    for role in "storage", "loss":
        sweep[role] = table.numbers(role) * _to_pascals(table, role, notes)
    sweep = sweep.where(np.isfinite(sweep))
    usable = (sweep.omega > 0) & (sweep.storage.notna() | sweep.loss.notna())
    if not usable.any():
        raise InputError(f"{path.name} has no row with a frequency and a modulus. Export it again.")
    if not usable.all():
        notes.append(f"Left out {(~usable).sum()} row(s) without a frequency or a modulus.")
    sweep = sweep[usable].sort_values("omega", kind="stable", ignore_index=True)
    if holes := sweep.isna().sum().sum():
        notes.append(f"{holes} of the moduli are missing or not finite.")
    if len(sweep) > 1 and sweep.omega.nunique() == 1:
        notes.append("Every row has the same frequency, so this is not a frequency sweep.")
    sweep.attrs["notes"] = tuple(notes)
    return sweep


def _heading(cell: str) -> tuple[str, str]:
    """Name and unit, also from a heading such as storage_kPa."""
    name, unit = split_unit(cell)
    suffix = re.fullmatch(r"(.+?)[_ /,]+([kmgµμu]?pa|k?hz|rad[_/ ]?s)", cell.strip(), re.IGNORECASE)
    if suffix and not unit:
        name, unit = split_unit(suffix[1])[0], suffix[2]
    return re.sub(r"[\s_,]", "", name.translate(_PRIMES)), unit


def _choose(header: list[str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, cell in enumerate(header):
        for role, pattern in _NAMES.items():
            if re.fullmatch(pattern, _heading(cell)[0]):
                columns.setdefault(role, index)
    if "omega" in columns:
        columns.pop("frequency", None)
    return columns if len(columns) == 3 else {}


def _unit(table: Table, role: str) -> str:
    unit = table.units[role] or _heading(table.headings[role])[1]
    return re.sub(r"[\s_^.·*]", "", unit).replace("−", "-").replace("µ", "μ")


def _to_rad_per_s(table: Table, role: str, notes: list[str]) -> float:
    unit, heading = _unit(table, role).lower(), table.headings[role]
    if unit in _RAD_PER_S:
        return _RAD_PER_S[unit]
    if role == "omega" and unit in ("", *_PER_SECOND):
        if not unit:
            notes.append(f"The column {heading!r} has no unit, and was taken as rad/s.")
        return 1
    stated = f"the unit {unit!r}" if unit else "no unit"
    raise InputError(
        f"The column {heading!r} of {table.name} has {stated}, so it could be in Hz or in rad/s. "
        "Name it 'Frequency (Hz)' or 'Frequency (rad/s)'."
    )


def _to_pascals(table: Table, role: str, notes: list[str]) -> float:
    unit, heading = _unit(table, role), table.headings[role]
    if not unit:
        notes.append(f"The column {heading!r} has no unit, and was taken as Pa.")
        return 1
    # Only the letter case tells mPa from MPa.
    if factor := _PASCALS.get(unit) or _PASCALS.get(unit.lower()):
        return factor
    raise InputError(
        f"The column {heading!r} of {table.name} has the unit {unit!r}. Write Pa, mPa, kPa or MPa, "
        "in that letter case."
    )

"""The result file: a ZIP of one JSON record and plain .npy arrays. See docs/file-format.md."""

import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io import records
from napari_mfaiuq.io.export import atomic_write
from napari_mfaiuq.result import Correction, Diagnostics, Result
from napari_mfaiuq.settings import Settings, specs

SUFFIX = ".mfaiuq"

_RECORD = "result.json"
# Each array's kind of number and its axes. An axis has one length throughout a file.
_CURVE = {
    "lag_time": ("f", "lag"),
    "msd": ("f", "lag"),
    "msd_lower": ("f", "lag"),
    "msd_upper": ("f", "lag"),
    "constrained": ("b", "lag"),
    "covariance_factor": ("f", "lag", "component"),
    "rings": ("iu", "ring"),
    "knots": ("iu", "knot"),
}
_DIAGNOSTICS = {
    "q": ("f", "any ring"),
    "power": ("f", "any ring"),
    "amplitude": ("f", "ring"),
    "noise": ("f", "ring"),
    "background": ("f", "ring"),
    "lag_time": ("f", "shown lag"),
    "isf_measured": ("f", "ring", "shown lag"),
    "isf_fitted": ("f", "ring", "shown lag"),
    "residuals": ("f", "ring", "shown lag"),
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError)


def is_result(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def save(result: Result, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a whole result to `path`. napari opens it if the name ends in `SUFFIX`."""
    body = {
        "version": result.version,
        "source": result.source,
        "settings": result.settings.to_dict(),
        "calibration": asdict(result.calibration),
        "log_likelihood": _number(result.log_likelihood),
        "corrections": [asdict(c) | {"size": _number(c.size)} for c in result.corrections],
        "notes": result.notes,
    }
    members = {_RECORD: records.encode("result", body)}
    for folder, owner, names in (
        ("", result, _CURVE),
        ("diagnostics/", result.diagnostics, _DIAGNOSTICS),
    ):
        for name in names:
            buffer = io.BytesIO()
            np.save(buffer, getattr(owner, name), allow_pickle=False)
            members[f"{folder}{name}.npy"] = buffer.getvalue()
    with atomic_write(path, overwrite=overwrite) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            # A bare ZipInfo carries no date, so equal results make equal files.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return Path(path).expanduser()


def load(path: str | PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            is_zip = file.read(2) == b"PK"
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if not is_zip:
        raise InputError(
            f"{path.name} is not a result file of napari-mfaiuq, or it is damaged. Choose a "
            f"{SUFFIX} file that napari-mfaiuq saved."
        )
    try:
        with zipfile.ZipFile(path) as archive:
            record = json.loads(archive.read(_RECORD)) if _RECORD in archive.namelist() else None
            records.check_head(record, "result", path.name)
            return _result(archive, record, path.name)
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path.name} is damaged or was cut short ({cause}). Restore it from a copy, or "
            "analyse the video again."
        ) from error


def _number(value: float) -> float | str:
    """JSON has no NaN or infinity, but `float` reads their names."""
    return float(value) if math.isfinite(value) else str(float(value))


def _result(archive: zipfile.ZipFile, record: Any, name: str) -> Result:
    settings, calibration = dict(record["settings"]), dict(record["calibration"])
    unknown = settings.keys() - specs().keys()
    unknown |= calibration.keys() - {field.name for field in fields(Calibration)}
    if unknown:
        raise InputError(
            f"{name} comes from a newer napari-mfaiuq ({record['version']}), which knows "
            f"{', '.join(sorted(unknown))}. Upgrade napari-mfaiuq."
        )
    texts = [record["source"], record["version"], *record["notes"]]
    if not isinstance(record["notes"], list) or not all(isinstance(text, str) for text in texts):
        raise TypeError("its source, version and notes are not all text")
    lengths: dict[str, int] = {}
    try:
        return Result(
            **_arrays(archive, "", _CURVE, lengths),
            diagnostics=Diagnostics(**_arrays(archive, "diagnostics/", _DIAGNOSTICS, lengths)),
            log_likelihood=float(record["log_likelihood"]),
            corrections=tuple(
                Correction(c["name"], float(c["size"]), c["unit"], c["description"])
                for c in record["corrections"]
            ),
            notes=tuple(record["notes"]),
            settings=Settings.from_dict(settings),
            calibration=Calibration(**calibration),
            source=record["source"],
            version=record["version"],
        )
    except InputError as error:
        raise ValueError(str(error)) from error


def _arrays(
    archive: zipfile.ZipFile, folder: str, layout: dict[str, Any], lengths: dict[str, int]
) -> dict[str, Any]:
    arrays: dict[str, NDArray[Any]] = {}
    for name, (kinds, *axes) in layout.items():
        member = f"{folder}{name}.npy"
        if member not in archive.namelist():
            raise KeyError(member)
        # Reading the member whole checks its CRC before anything is parsed.
        array = np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)
        shape = tuple(map(lengths.setdefault, axes, array.shape))
        if array.dtype.kind not in kinds or array.ndim != len(axes) or array.shape != shape:
            raise ValueError(f"{member} holds {array.dtype} of shape {array.shape}")
        arrays[name] = array
    return arrays

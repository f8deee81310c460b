"""MetaMorph's metadata: the tags of STK, and the XML of its later TIFFs."""

import re
from datetime import datetime

import numpy as np
from tifffile import TiffFile

from napari_mfaiuq.core.arrays import Floats
from napari_mfaiuq.core.units import to_micrometres, to_seconds
from napari_mfaiuq.video.formats.planes import calibrated
from napari_mfaiuq.video.formats.stated import Stated

_EPOCH = datetime(2000, 1, 1)


def _properties(description: str) -> dict[str, str]:
    return dict(re.findall(r'<prop id="([^"]+)" type="[^"]*" value="([^"]*)"', description))


def stated(tiff: TiffFile) -> Stated:
    description = tiff.pages.first.description
    if info := tiff.stk_metadata:
        sides = [info.get(f"{axis}Calibration") for axis in "XY"]
        unit = info.get("CalibrationUnits") if info.get("SpatialCalibration", 1) else None
    elif description.startswith("<MetaData>"):
        info = _properties(description)
        sides = [info.get(f"spatial-calibration-{axis}") for axis in "xy"]
        is_on = info.get("spatial-calibration-state") == "on"
        unit = info.get("spatial-calibration-units") if is_on else None
    else:
        return Stated()
    width, height = (to_micrometres(side, unit) for side in sides)
    exposure = re.search(r"Exposure: *([\d.]+) *([a-zµ]+)", description)
    exposures = (to_seconds(*exposure.groups()),) if exposure else ()
    return Stated(calibrated(width, height, None), exposures)


def stack_times(tiff: TiffFile) -> Floats | None:
    """In s, for each plane of an STK."""
    created = (tiff.stk_metadata or {}).get("DatetimeCreated")
    if created is not None:
        return (created - np.datetime64(_EPOCH)) / np.timedelta64(1, "s")
    of_day = (tiff.stk_metadata or {}).get("TimeCreated")
    return None if of_day is None else np.asarray(of_day, float) / 1000


def page_time(description: str) -> float | None:
    text = _properties(description).get("acquisition-time-local", "")
    if not (match := re.fullmatch(r"(\d{8} \d\d:\d\d:\d\d)\.(\d{1,3})", text)):
        return None
    # After the point is a count of ms, which need not have its leading zeros.
    whole = datetime.strptime(match[1], "%Y%m%d %H:%M:%S") - _EPOCH
    return whole.total_seconds() + int(match[2]) / 1000

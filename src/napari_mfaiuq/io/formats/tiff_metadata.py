"""The calibration and time stamps that ImageJ, OME, Micro-Manager and others put in a TIFF."""

import json
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.io.formats.planes import calibrated
from napari_mfaiuq.io.timing import PLAYBACK
from napari_mfaiuq.io.units import seconds, to_micrometres, to_seconds

_MICROMETRES_PER_UNIT = {2: 25_400, 3: 10_000, 4: 1000, 5: 1}
"""By the value of the tag ResolutionUnit: inch, cm, mm, µm."""
_FINEST_PRINT = 25_400 / 9600
"""µm per dot. Printers and scanners go up to 9600 dpi."""
_MICRO_MANAGER = 51123


def described(page: Any) -> dict[str, Any]:
    """The JSON description that tifffile writes."""
    try:
        return dict(json.loads(page.shaped_description or "{}"))
    except ValueError:
        return {}


def calibration(tiff: Any, series: int) -> Calibration:
    """Each value from the first kind of metadata that has it."""
    found = [_ome(tiff, series), _micro_manager(tiff), _lsm(tiff), _imagej(tiff), _tags(tiff)]
    space = next((each for each in found if each.pixel_size), found[-1])
    time = next((each for each in found if each.frame_interval), found[-1])
    return replace(
        space, frame_interval=time.frame_interval, frame_interval_source=time.frame_interval_source
    )


def times(
    tiff: Any, series: int, axes: str, leading: tuple[int, ...], pages: list[Any]
) -> Floats | None:
    """A time in s for each index of T, if the file has them all."""
    if "T" not in axes[: len(leading)]:
        return None
    count = leading[axes.index("T")]
    stamps: dict[int, float] = {}
    if (pixels := _ome_pixels(tiff, series)) is not None:
        for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
            unit = seconds(plane.get("DeltaTUnit", "s"))
            if unit and plane.get("TheZ", "0") == plane.get("TheC", "0") == "0":
                stamps[int(plane.get("TheT", 0))] = float(plane.attrib["DeltaT"]) * unit
    elif tiff.is_lsm:
        stamps = dict(enumerate(tiff.lsm_metadata.get("TimeStamps", ())))
    if len(stamps) < count and tiff.is_micromanager and pages:
        step = int(np.prod(leading[axes.index("T") + 1 :]))
        stamps = dict(enumerate(map(_elapsed, pages[: count * step : step])))
    if stamps.keys() != set(range(count)):
        return None
    return np.array([stamps[index] for index in range(count)])


def exposures(tiff: Any, series: int) -> tuple[float | None, ...]:
    """The exposure time in s of each channel, or of the only one."""
    if (pixels := _ome_pixels(tiff, series)) is not None:
        found = {
            int(plane.get("TheC", 0)): to_seconds(
                plane.get("ExposureTime"), plane.get("ExposureTimeUnit", "s")
            )
            for plane in pixels.iterfind("{*}Plane[@ExposureTime]")
        }
        modes = [channel.get("AcquisitionMode", "") for channel in pixels.iterfind("{*}Channel")]
        if any("Scan" in mode or "MultiPhoton" in mode for mode in modes):
            return ()
        if found:
            return tuple(found.get(channel) for channel in range(int(pixels.attrib["SizeC"])))
    summary = (tiff.micromanager_metadata or {}).get("Summary", {})
    if summary.get("Channels", 1) != 1:
        return ()
    return (
        to_seconds((tiff.pages.first.tags.valueof(_MICRO_MANAGER) or {}).get("Exposure-ms"), "ms"),
    )


def parsed(page: Any) -> Any:
    """A page with all its tags, even from a companion file that tifffile has closed."""
    handle = page.parent.filehandle
    was_closed = handle.closed
    handle.open()
    try:
        handle.seek(page.offset)
        whole = tifffile.TiffPage(page.parent, page.index)
        whole.tags.valueof(_MICRO_MANAGER)  # It is loaded on first use.
        return whole
    finally:
        if was_closed:
            handle.close()


def _elapsed(page: Any) -> float:
    tags = page and page.offset and parsed(page).tags.valueof(_MICRO_MANAGER)
    return float((tags or {}).get("ElapsedTime-ms", np.nan)) / 1000


def _ome_pixels(tiff: Any, series: int) -> ElementTree.Element | None:
    if not tiff.is_ome:
        return None
    try:
        images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
    except ElementTree.ParseError:
        return None
    return images[series] if series < len(images) else None


def _ome(tiff: Any, series: int) -> Calibration:
    if (pixels := _ome_pixels(tiff, series)) is None:
        return Calibration()
    width, height = (
        to_micrometres(pixels.get(name), pixels.get(f"{name}Unit", "µm"))
        for name in ("PhysicalSizeX", "PhysicalSizeY")
    )
    interval = to_seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return calibrated(width, height, interval)


def _micro_manager(tiff: Any) -> Calibration:
    if not tiff.is_micromanager:
        return Calibration()
    summary = (tiff.micromanager_metadata or {}).get("Summary", {})
    first = tiff.pages.first.tags.valueof(_MICRO_MANAGER) or {}
    size = to_micrometres(first.get("PixelSizeUm") or summary.get("PixelSize_um"), "µm")
    return calibrated(size, size, to_seconds(summary.get("Interval_ms"), "ms"))


def _lsm(tiff: Any) -> Calibration:
    if not tiff.is_lsm:
        return Calibration()
    info = tiff.lsm_metadata
    width, height = (to_micrometres(info.get(f"VoxelSize{axis}"), "m") for axis in "XY")
    return calibrated(width, height, None)


def _pixel_sides(tiff: Any) -> list[float]:
    """Width and height in the resolution's unit, or 0."""
    tags = tiff.pages.first.tags
    ratios = [tags.valueof(name, (0, 1)) for name in ("XResolution", "YResolution")]
    return [ratio[1] / ratio[0] if isinstance(ratio, tuple) and ratio[0] else 0 for ratio in ratios]


def _imagej(tiff: Any) -> Calibration:
    if not tiff.is_imagej:
        return Calibration()
    info = tiff.imagej_metadata
    x, y = _pixel_sides(tiff)
    width = to_micrometres(x, info.get("unit"))
    height = to_micrometres(y, info.get("yunit", info.get("unit")))
    # ImageJ turns a print resolution into a calibration in inches or cm.
    if width and info.get("unit") == "cm" and _is_for_print(width):
        width = height = None
    scale = calibrated(width, height, to_seconds(info.get("finterval"), info.get("tunit", "s")))
    if scale.frame_interval is None and (rate := to_seconds(info.get("fps"), "s")):
        return replace(scale, frame_interval=1 / rate, frame_interval_source=PLAYBACK)
    return scale


def _tags(tiff: Any) -> Calibration:
    unit = int(tiff.pages.first.resolutionunit)
    x, y = _pixel_sides(tiff)
    width, height = (to_micrometres(s * _MICROMETRES_PER_UNIT.get(unit, 0), "µm") for s in (x, y))
    if not width or (unit in (2, 3) and _is_for_print(width)):
        return Calibration()
    return calibrated(width, height, None)


def _is_for_print(width: float) -> bool:
    """Whether a pixel of `width` µm is that of a screen, a printer or a bare camera chip."""
    return width >= 0.999 * _FINEST_PRINT

"""From a table of tracks to a layer over the video, and from a layer back to calibrated tracks."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points, Tracks

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.io.axes import Layout
from napari_mfaiuq.io.track_columns import choose_columns
from napari_mfaiuq.widgets.layers import LayerData, Step, identity, placement, steps
from napari_mfaiuq.widgets.tables import is_table

_KEY = "mfaiuq_tracks"


def holds_points(layer: Any) -> bool:
    return isinstance(layer, Points | Tracks) and layer.ndim > 2 and not is_table(layer)


def layer_data(
    table: pd.DataFrame,
    name: str,
    video: Any = None,
    layout: Layout | None = None,
    pixel_size: float | None = None,
) -> LayerData:
    """A Tracks layer, or a Points layer if there are no ids, that lies over the `video` layer."""
    attrs = dict(table.attrs)
    in_microns, interval = attrs.get("length_unit") == "µm", attrs.get("frame_interval")
    columns = [table.frame, table.y, table.x]
    if "z" in table:
        attrs["notes"] = (*attrs.get("notes", ()), "The z column was not used.")
    if video is None or video.ndim < 3:
        unit = "µm" if in_microns else "pixel"
        place: dict[str, Any] = {
            "scale": (interval or 1, 1, 1),
            "units": ("s" if interval else "pixel", unit, unit),
        }
    else:
        axes = list(range(video.ndim))[-3:]
        if layout and video.ndim == 4 and layout.time == 0:
            columns.insert(1, np.full(len(table), layout.fixed.get(1, 0)))
            axes.insert(0, 0)
        place = placement(video, axes)
        if in_microns:
            shrink = pixel_size or steps(video)[-1].micrometres or 1
            place["scale"] = (*place["scale"][:-2], *[place["scale"][-1] / shrink] * 2)
    options = place | {"name": name, "metadata": {_KEY: (attrs, place["scale"])}}
    if "track_id" not in table:
        return np.column_stack(columns), options | {"size": 1 if in_microns else 5}, "points"
    ids = (
        table.track_id
        if table.track_id.dtype.kind in "iu" and table.track_id.min() >= 0
        else pd.factorize(table.track_id)[0]
    )
    return np.column_stack([ids, *columns]), options, "tracks"


@dataclass(frozen=True)
class Spots:
    """A layer's points, and what turns them into lengths and times. Equal ones give one MSD."""

    layer: str
    revision: Hashable
    axes: tuple[int, ...]
    """The columns of time, y and x, and of z if there is one."""
    factors: tuple[float, ...]
    """They give frames, and pixels or µm."""
    length_unit: str
    scale: Calibration
    notes: tuple[str, ...]
    points: Any = field(compare=False)
    ids: Any = field(compare=False)

    def table(self) -> pd.DataFrame:
        """`frame, y, x`, with `track_id` if there are ids."""
        if not len(self.points):
            raise InputError("The layer has no points. Choose another, or locate the particles.")
        values = self.points[:, self.axes[:3]] * self.factors
        table = pd.DataFrame(values, columns=["frame", "y", "x"])
        if len(self.axes) > 3:
            table["z"] = self.points[:, self.axes[3]]
        if self.ids is not None:
            table["track_id"] = self.ids
        table.attrs.update(
            length_unit=self.length_unit,
            pixel_size=self.scale.pixel_size,
            frame_interval=self.scale.frame_interval,
            aspect=self.scale.aspect,
            notes=self.notes,
        )
        if (
            abs(table.frame - table.frame.round()) > 1e-3
        ).any() and self.scale.frame_interval_source == "tracks":
            table["time (s)"] = table.pop("frame") * self.scale.frame_interval
            table.attrs["frame_interval"] = None
        return table


def _ids(layer: Any) -> Any:
    if isinstance(layer, Tracks):
        return layer.data[:, 0]
    names = [str(name) for name in layer.features.columns]
    roles = choose_columns([*names, "frame", "y", "x"])
    column = roles.get("track_id", roles.get("id"))
    ids = None if column is None else layer.features.iloc[:, column]
    # A plain id that never repeats numbers the spots, not the tracks.
    return None if ids is None or ("track_id" not in roles and ids.is_unique) else ids.to_numpy()


def _in_video_steps(own: Step, video: Step | None, kind: str) -> tuple[float, bool]:
    """One unit of an axis as (pixels or frames of the video, False), or as (µm or s, True)."""
    physical, reference = getattr(own, kind), video and getattr(video, kind)
    if physical:
        # On the video's own scale they are its pixels, and follow the calibration in the form.
        return (1.0, False) if reference and math.isclose(physical, reference) else (physical, True)
    if video is None or (own.world == 1 and (reference or kind == "seconds")):
        return (1.0 if kind == "seconds" else own.world), False
    return own.world / video.world, False


def read_spots(
    layer: Any, revision: int, video: Any, layout: Layout | None, scale: Calibration
) -> Spots:
    """The layer's points. `scale` is the calibration of the `video` layer, which may be None."""
    is_tracks = isinstance(layer, Tracks)
    points = layer.data[:, 1:] if is_tracks else layer.data
    axes = [0, layer.ndim - 2, layer.ndim - 1]
    theirs: list[Any] = [None] * 3
    if video is not None and layout is not None:
        used = [layout.time, layout.rows, layout.columns]
        theirs = [steps(video)[axis] for axis in used]
        axes = used if not is_tracks and layer.ndim == video.ndim else axes
    own = [steps(layer)[axis] for axis in axes]
    axes += [i for i in range(layer.ndim) if i not in axes and len(points) and np.ptp(points[:, i])]
    attrs, placed = layer.metadata.get(_KEY, ({}, None))
    notes = list(attrs.get("notes", ()))
    interval, source = scale.frame_interval, scale.frame_interval_source
    if placed is not None and np.allclose(placed, layer.scale, rtol=1e-9, atol=0):
        factors, unit = [1.0, 1.0, 1.0], attrs.get("length_unit", "px")
        own_interval = attrs.get("frame_interval")
        # An interval of exactly 1 s is what a tracker writes when it knows of none.
        if interval and own_interval and (source == "user" or own_interval == 1):
            own_interval = None
    else:
        kinds = "seconds", "micrometres", "micrometres"
        found = [_in_video_steps(*args) for args in zip(own, theirs, kinds, strict=True)]
        factors = [factor for factor, _ in found]
        own_interval = None
        if found[0][1]:
            own_interval, factors[0] = factors[0], 1.0
        if found[1][1] or found[2][1]:
            if not (own[1].micrometres and own[2].micrometres):
                raise InputError(
                    f"Only one of y and x of “{layer.name}” is a length. Set both units."
                )
            factors[1:] = own[1].micrometres, own[2].micrometres
        unit = "µm" if found[1][1] or found[2][1] else "px"
        if unit == "px" and theirs[2] and own[2] != theirs[2] and not own[2].micrometres:
            notes.append(
                f"The layer's positions have no unit, so one step was taken as {factors[2]:.4g} "
                "pixel(s) of the video. If that is wrong, set the layer's scale and units."
            )
    if own_interval:
        interval, source = own_interval, "tracks"
    size, aspect = (scale.pixel_size, scale.aspect) if unit != "µm" else (None, 1.0)
    scale = Calibration(size, interval, frame_interval_source=source, aspect=aspect)
    described = tuple(axes), tuple(factors), unit, scale, tuple(notes)
    return Spots(identity(layer), revision, *described, points, _ids(layer))


def is_ours(layer: Any) -> bool:
    return _KEY in layer.metadata

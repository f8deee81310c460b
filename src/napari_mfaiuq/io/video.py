"""A video as the analysis sees it: lazy (t, y, x) frames with their calibration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.settings import Settings


@dataclass(frozen=True, eq=False)
class Video:
    """The selected frames. `read` may be called from several threads at once."""

    frames: Any
    calibration: Calibration
    """Of the selected frames, so after stride and binning."""
    source: str = ""
    notes: tuple[str, ...] = ()
    on_disk: bool = False
    """Whether it pickles to little more than a path, so that a cluster's workers can read it."""
    chunk_frames: int = 1
    """Reads are cheapest in runs of a multiple of this many frames."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.frames.shape

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Frames `start` to `stop`, as real numbers. It may be a view: do not write to it."""
        return np.asarray(self.frames[start:stop])


def open_video(
    source: Any,
    *,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    settings: Settings | None = None,
) -> Video:
    """Open an array and attach its calibration."""
    if isinstance(source, Video):
        return source
    if source.ndim != 3:
        raise InputError(f"The video has shape {source.shape}. Give frames as (t, y, x).")
    calibration = Calibration(
        pixel_size,
        frame_interval,
        "none" if pixel_size is None else "user",
        "none" if frame_interval is None else "user",
    )
    return Video(source, calibration)

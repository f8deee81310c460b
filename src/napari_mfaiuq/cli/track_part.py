"""The part of a track file that lies in a range of frames and a rectangle."""

import pandas as pd

from napari_mfaiuq.errors import InputError
from napari_mfaiuq.settings import Settings


def within(
    points: pd.DataFrame, settings: Settings, pixel_size: float | None, aspect: float = 1.0
) -> pd.DataFrame:
    """The points that the settings `start`, `stop` and `roi` select, with a note if some go."""
    keep = points.frame >= (settings.start or points.frame.min())
    if settings.stop is not None:
        keep &= points.frame < settings.stop
    if settings.roi is not None:
        y, x = points.y, points.x
        if points.attrs["length_unit"] == "µm":
            if pixel_size is None:
                raise InputError(
                    "The rectangle is in pixels and the tracks are in µm. Give --pixel-size."
                )
            y, x = y / (pixel_size * aspect), x / pixel_size
        # A whole coordinate is the centre of a pixel.
        top, left, bottom, right = (edge - 0.5 for edge in settings.roi)
        keep &= y.between(top, bottom, "left") & x.between(left, right, "left")
    if keep.all():
        return points
    if not keep.any():
        raise InputError(
            "No tracked point lies in the frames and the rectangle chosen. The tracks must count "
            "the frames and pixels of the whole video."
        )
    kept = points[keep].reset_index(drop=True)
    kept.attrs["notes"] += (
        f"Left out {(~keep).sum()} of {len(keep)} points, which lie outside the frames or the "
        "rectangle chosen.",
    )
    return kept

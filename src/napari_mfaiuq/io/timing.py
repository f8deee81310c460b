"""The frame interval that time stamps show, and what is doubtful about it."""

from dataclasses import replace

import numpy as np

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.calibration import GIVEN, Calibration

PLAYBACK = "playback rate"
_PLAYBACK_NOTE = (
    "The frame interval is the movie's playback rate, which need not be the rate at which it was "
    "recorded. Confirm it by giving the frame interval."
)
_STAMPS = "The time stamps"
_AGREE = 0.01
_JITTER = 0.1
_PAUSE = 5


def without_timing(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Less those of `timed`, which a part of the frames or another interval makes stale."""
    return tuple(note for note in notes if not note.startswith((_STAMPS, _PLAYBACK_NOTE)))


def timed(
    calibration: Calibration, times: Floats | None, source: str = "file"
) -> tuple[Calibration, tuple[str, ...]]:
    """Check a frame interval against the frames' `times` in s, and correct it unless it was given.

    `source` is credited if only the times give an interval.
    """
    notes = [_PLAYBACK_NOTE] if calibration.frame_interval_source == PLAYBACK else []
    if times is None or len(times) < 2 or not np.isfinite(times).all() or not np.ptp(times):
        return calibration, tuple(notes)
    steps = np.diff(times)
    if (steps < 0).any():
        notes.append(f"{_STAMPS} run backwards in places. Check the order of the frames.")
        return calibration, tuple(notes)

    typical = np.median(steps)
    # A rare pause says nothing of the rate. Frequent ones are a camera that delivers in bursts.
    pauses = steps > _PAUSE * typical
    rare = typical > 0 and pauses.sum() <= max(1, 0.02 * len(steps))
    measured = float(f"{(steps[~pauses] if rare else steps).mean():.9g}")
    gaps = np.flatnonzero(steps > 1.5 * typical)
    if len(gaps) and steps.min() > 0.5 * typical:
        missing = int(np.round(steps[gaps] / typical - 1).sum())
        notes.append(
            f"{_STAMPS} show about {missing} dropped frame(s), the first after frame "
            f"{gaps[0]} of these {len(times)}. The frames are taken as evenly spaced, which "
            "distorts the MSD. Choose a frame range without a gap."
        )
    elif len(gaps) or steps.std() > _JITTER * measured:
        notes.append(
            f"{_STAMPS} are uneven: the steps range from {steps.min():.3g} to "
            f"{steps.max():.3g} s. The frames are taken as evenly spaced, which can distort the "
            "MSD at short lags."
        )

    stated = calibration.frame_interval
    if stated is None:
        calibration = replace(calibration, frame_interval=measured, frame_interval_source=source)
    elif calibration.frame_interval_source not in GIVEN and abs(measured / stated - 1) > _AGREE:
        notes.append(
            f"{_STAMPS} give a frame interval of {measured:.4g} s, which is used in place "
            f"of the stated {stated:.4g} s."
        )
        calibration = replace(calibration, frame_interval=measured)
    return calibration, tuple(notes)

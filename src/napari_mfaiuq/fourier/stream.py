"""Streaming a video through dask into a Spectrum."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_mfaiuq._arrays import Floats, Ints
from napari_mfaiuq.errors import InputError
from napari_mfaiuq.fourier import budget
from napari_mfaiuq.fourier.chunks import STAGE, read_chunks
from napari_mfaiuq.fourier.frames import FrameTransform
from napari_mfaiuq.fourier.overlays import Box
from napari_mfaiuq.fourier.pilot import screened
from napari_mfaiuq.fourier.quality import frame_notes, refuse_still, saturation_notes
from napari_mfaiuq.fourier.rings import Rings, choose_modes, ring_numbers
from napari_mfaiuq.fourier.spectrum import Spectrum
from napari_mfaiuq.fourier.subsampling import last_ring_published
from napari_mfaiuq.fourier.window import Window
from napari_mfaiuq.io.video import Video
from napari_mfaiuq.progress import Progress
from napari_mfaiuq.settings import Settings

_PILOT_FRAMES = 8


def stream(video: Video, settings: Settings, progress: Progress) -> Spectrum:
    """Transform a video, reading it in chunks."""
    n, height, width = video.shape
    published = settings.method == "published"
    aspect = video.calibration.aspect
    if published and aspect != 1:
        raise InputError(
            f"The pixels are not square (height over width is {aspect:.3g}), which the published "
            "method cannot allow for. Use the robust method."
        )
    side = (min(height, width) - 1) | 1
    shape = (side, side) if published else (height, width)
    plan = budget.plan(video, shape, settings.memory)
    progress(STAGE, 0)
    window = Window(shape, 0 if published else settings.window, aspect)
    task = FrameTransform(video, window, np.empty(0, int), published, *_intensity_scale(video))
    boxes: tuple[Box, ...] = ()
    if not published:
        task, boxes = screened(task, settings)

    def spectrum_of(rings: Rings) -> Spectrum:
        kept = rings.k[:, 0] % shape[0] * (shape[1] // 2 + 1) + rings.k[:, 1]
        modes = np.empty((n, len(kept)), np.complex64)
        power: Any = 0
        extremes = []
        for chunk in read_chunks(replace(task, kept=kept), plan, modes, progress):
            power += chunk.power
            extremes.append(chunk.extremes)
        limits = np.concatenate(extremes)
        refuse_still(modes, limits)
        on_frames = frame_notes(modes, limits)
        return Spectrum(
            modes,
            rings,
            task.window,
            _ring_means(power / n, ring_numbers(shape, 1) if published else rings.ring_of),
            task.unit,
            float(np.ptp(limits[:, :2])) / task.unit,
            settings,
            video.calibration,
            video.source,
            (*video.notes, *on_frames, *saturation_notes(limits, shape[0] * shape[1])),
            on_frames,
            boxes,
            task.stripes,
            video.exposure,
        )

    if not published:
        spoiled = task.stripes.spoiled(shape)
        return spectrum_of(choose_modes(shape, aspect, plan.modes_per_ring, spoiled=spoiled))

    # The published likelihood takes whole rings, up to a last one that only the whole video
    # settles. A few frames predict it, and the video is read again if they fell short.
    pilot = task(0, _PILOT_FRAMES)
    span = float(np.ptp(pilot.extremes[:, :2])) / task.unit or 1
    power = _ring_means(pilot.power / _PILOT_FRAMES, ring_numbers(shape, 1)) / span**2
    whole = min(int(1.15 * last_ring_published(power, settings)) + 8, plan.whole_rings)
    spectrum = spectrum_of(choose_modes(shape, 1, budget.FEWEST_MODES_PER_RING, whole))
    last = last_ring_published(spectrum.power / spectrum.intensity_span**2, settings)
    if whole < min(last, plan.whole_rings):
        del spectrum
        whole = min(last, plan.whole_rings)
        spectrum = spectrum_of(choose_modes(shape, 1, budget.FEWEST_MODES_PER_RING, whole))
    return spectrum


def _intensity_scale(video: Video) -> tuple[float, float]:
    """A typical intensity and a typical spread, from the first frame that is not blank."""
    for index in range(budget.MIN_FRAMES):
        frame = video.read(index, index + 1)
        low, high = float(frame.min()), float(frame.max())
        if 0 < high - low < np.inf:
            return (low + high) / 2, high - low
    return 0.0, 1.0


def _ring_means(values: Floats, ring: Ints) -> Floats:
    return np.bincount(ring.ravel(), values)[1:] / np.bincount(ring.ravel())[1:]

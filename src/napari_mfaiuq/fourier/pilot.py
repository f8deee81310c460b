"""A first look at a few frames, to find what the transform must leave out of all of them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft

from napari_mfaiuq._arrays import Floats
from napari_mfaiuq.fourier.frames import FrameTransform
from napari_mfaiuq.fourier.overlays import Box, find_overlays, outside
from napari_mfaiuq.fourier.stripes import find_stripes
from napari_mfaiuq.fourier.window import softened
from napari_mfaiuq.settings import Settings

_FRAMES = 8
_PIXELS = 16_000_000
_EDGE = 8.0


def screened(task: FrameTransform, settings: Settings) -> tuple[FrameTransform, tuple[Box, ...]]:
    """The transform without the video's overlays and stripes, and the overlays' boxes."""
    places, directions = settings.screen_places != "off", settings.screen_directions != "off"
    if not (places or directions):
        return task, ()
    window = task.window
    count = int(np.clip(_PIXELS * min(settings.memory, 1) // window.weights.size, 4, _FRAMES))
    runs = [task.images(first, first + count) for first in (0, task.video.shape[0] // 2)]
    boxes = find_overlays([run.mean(axis=0) for run in runs]) if places else ()
    if boxes:
        cover = softened(outside(boxes, window.shape), _EDGE, window.aspect)
        cover = cover if window.cover is None else cover * window.cover
        task = replace(task, window=replace(window, cover=cover))
    if directions:
        task = replace(task, stripes=find_stripes(_change(runs, task.window.weights)))
    return task, boxes


def _change(runs: list[Floats], weights: Floats) -> Floats:
    """The mean log power of the steps, so that a dark frame or a lump does not stand for all."""
    change = np.zeros((len(weights), weights.shape[1] // 2 + 1), np.float32)
    for run in runs:
        for before, after in pairwise(run):
            step = after - before
            step -= np.vdot(step, weights) / weights.sum()
            power = np.abs(fft.rfft2(step * weights)) ** 2
            change += np.log(power + (1e-9 * power.mean() + 1e-30))
    return change / sum(len(run) - 1 for run in runs)

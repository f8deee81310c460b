"""How a video is cut up and how many modes are kept, so that the work fits its memory budget."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_mfaiuq.core.errors import InputError
from napari_mfaiuq.core.settings import specs
from napari_mfaiuq.core.threads import thread_count
from napari_mfaiuq.fourier.rings import ring_count
from napari_mfaiuq.video.video import Video

MIN_FRAMES = 20
MIN_SIDE = 16
MODES_PER_RING = 192
"""More would add little: all the modes of a ring see the same particles."""

FEWEST_MODES_PER_RING = 24
_NEIGHBOURS_PER_RING = 20
_MODES_SHARE = 0.55
_FRAMES_SHARE = 0.3
_PART_SHARE = 0.4
_LONGEST_PART = 16_384
_OVERLAP = 8
"""The dense part of a thinned video must reach this many strides of the sparse one."""
_CHUNK_PIXELS = 4_000_000
_BYTES_PER_MODE = 8
_WORK_BYTES_PER_PIXEL = 16


@dataclass(frozen=True)
class Plan:
    chunk_frames: int
    chunks_at_once: int
    modes_per_ring: int
    """The most that the budget allows."""
    whole_rings: int
    """How many rings could be kept entire, if the later ones kept the fewest modes."""


def plan(video: Video, shape: tuple[int, int], memory: float) -> Plan:
    """Share out `memory` GB for frames of `shape`, or refuse the job."""
    n, height, width = video.shape
    if n < MIN_FRAMES:
        raise InputError(
            f"The video has only {n} frame{'s' * (n != 1)}. At least {MIN_FRAMES} are needed, and "
            "some hundreds are better. Check the frame range, the stride and the time axis."
        )
    if min(shape) < MIN_SIDE:
        raise InputError(
            f"The frames are {height}×{width} pixels. At least {MIN_SIDE} a side are needed. Use "
            "a larger rectangle or less binning, and check that the axes are (t, y, x)."
        )
    budget = memory * 1e9
    pixels = height * width
    count = ring_count(shape, video.calibration.aspect)

    def mode_bytes(most: int, whole: int = 0) -> float:
        return n * _frame_of_modes(shape, video.calibration.aspect, most, whole)

    frame_bytes = pixels * _BYTES_PER_MODE
    work_bytes = pixels * _WORK_BYTES_PER_PIXEL
    needed = max(
        mode_bytes(FEWEST_MODES_PER_RING) / _MODES_SHARE, (frame_bytes + work_bytes) / _FRAMES_SHARE
    )
    if needed > budget:
        raise InputError(
            f"{n} frames of {height}×{width} pixels need about {needed / 1e9 + 0.05:.1f} GB, and "
            f"the memory budget is {memory:g} GB. Raise the setting memory, or analyse less: a "
            "frame range (start, stop), a stride, binning or a rectangle (roi)."
        )

    room = _FRAMES_SHARE * budget
    # A source stored in long runs is read in those runs if they fit, or each is decoded again.
    wanted = video.chunk_frames * max(1, min(_CHUNK_PIXELS // pixels, 256) // video.chunk_frames)
    chunk = int(np.clip((room / thread_count() - work_bytes) // frame_bytes, 1, wanted))
    at_once = int(np.clip(room // (chunk * frame_bytes + work_bytes), 1, 4 * thread_count()))
    room = _MODES_SHARE * budget
    more = range(FEWEST_MODES_PER_RING, MODES_PER_RING + 1)
    most = more[bisect(more, room, lo=1, key=mode_bytes) - 1]
    whole = bisect(range(count + 1), room, lo=1, key=partial(mode_bytes, FEWEST_MODES_PER_RING)) - 1
    return Plan(chunk, at_once, most, whole)


def fits(video: Video, memory: float) -> bool:
    """Whether the fewest modes of every frame do."""
    return video.shape[0] <= max(most_frames(video, memory), MIN_FRAMES)


def thinning(video: Video, memory: float) -> tuple[int, int, float]:
    """For a video that does not fit: the frames, the sparse stride and the GB of its two parts."""
    n, height, width = video.shape
    count = min(most_frames(video, _PART_SHARE * memory), _LONGEST_PART)
    stride = -(-n // max(count, 1))
    if count < _OVERLAP * stride:
        needed = memory * (_OVERLAP * n) ** 0.5 / max(count, 1)
        more = (
            f"Raise the setting memory to {needed + 0.1:.1f}, or analyse"
            if count < _LONGEST_PART
            else "Analyse"
        )
        raise InputError(
            f"{n} frames of {height}×{width} pixels are too many for a memory of {memory:g} GB, "
            f"which takes up to {count**2 // _OVERLAP}. {more} less: a frame range (start, stop), "
            "a stride, binning or a rectangle (roi)."
        )
    return count, stride, max(_PART_SHARE * memory, specs()["memory"].low)


def most_frames(video: Video, memory: float) -> int:
    """How many can be kept, with the fewest modes."""
    each = _frame_of_modes(video.shape[1:], video.calibration.aspect, FEWEST_MODES_PER_RING)
    return int(_MODES_SHARE * memory * 1e9 / max(each, 1))


def _frame_of_modes(shape: tuple[int, int], aspect: float, most: int, whole: int = 0) -> float:
    """The bytes that one frame takes, with `most` fitted modes in each ring after `whole`."""
    sizes = np.pi * np.arange(1, ring_count(shape, aspect) + 1) * min(shape) / max(shape) + 1
    thinned = np.minimum(sizes[whole:], most + _NEIGHBOURS_PER_RING)
    return float(sizes[:whole].sum() + thinned.sum()) * _BYTES_PER_MODE


def readings(columns: Sequence[int], n_frames: int, memory: float) -> Iterator[slice]:
    """As few runs as can be of regions with so many modes, such that each run's fit in memory."""
    room, first, held = _MODES_SHARE * memory * 1e9 / (n_frames * _BYTES_PER_MODE), 0, 0
    for index, count in enumerate(columns):
        if held and held + count > room:
            yield slice(first, index)
            first, held = index, 0
        held += count
    yield slice(first, len(columns))

"""Running the transform over a video's chunks, in threads or on a dask.distributed cluster."""

import os
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.threaded

from napari_mfaiuq._arrays import Complexes
from napari_mfaiuq._threads import pool
from napari_mfaiuq.fourier import budget
from napari_mfaiuq.fourier.frames import Chunk, FrameTransform
from napari_mfaiuq.progress import Progress

STAGE = "FFT"


def read_chunks(
    task: FrameTransform, plan: budget.Plan, modes: Complexes, progress: Progress
) -> Iterator[Chunk]:
    """Fill `modes`, a few chunks at a time so that memory is bounded and a cancel is prompt."""
    n = len(modes)
    bounds = [(i, min(i + plan.chunk_frames, n)) for i in range(0, n, plan.chunk_frames)]
    client = active_client() if task.video.on_disk else None
    remote = client.scatter(task, broadcast=True, hash=False) if client else None
    for first in range(0, len(bounds), plan.chunks_at_once):
        batch = bounds[first : first + plan.chunks_at_once]
        if client:
            futures = [client.submit(FrameTransform.__call__, remote, *run) for run in batch]
            chunks = client.gather(futures)
            for (start, stop), chunk in zip(batch, chunks, strict=True):
                modes[start:stop] = chunk.modes
        else:
            graph = {("fft", i): (partial(task, i, j, modes[i:j]),) for i, j in batch}
            chunks = dask.threaded.get(graph, list(graph), pool=pool(os.getpid()))
        yield from chunks
        progress(STAGE, batch[-1][1] / n)


def active_client() -> Any:
    """The caller's dask.distributed client, unless this already runs on one of its workers."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        distributed.get_worker()
    except ValueError:
        try:
            return distributed.default_client()
        except ValueError:
            pass
    return None

"""Analysing many files, one after another or on a dask.distributed cluster."""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from napari_mfaiuq._version import __version__
from napari_mfaiuq.analysis import analyze
from napari_mfaiuq.errors import Cancelled, InputError, require
from napari_mfaiuq.fourier.chunks import POLL_SECONDS, active_client, worker_count
from napari_mfaiuq.io.settings_file import Setup
from napari_mfaiuq.progress import Progress, silent
from napari_mfaiuq.result import Result

if TYPE_CHECKING:
    from distributed import Client

Answers = Generator[tuple[Path, Result | str], None, None]
"""Each video with its result, or with the reason that it has none."""


def describe(error: Exception) -> str:
    """An error in a plain line."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Lower the setting memory, or close other programs."
    return f"{type(error).__name__}: {error}"


def _attempt(video: str, setup: Setup, progress: Progress = silent) -> Result | str:
    try:
        return analyze(video, **setup._asdict(), progress=progress)
    except Cancelled:
        raise
    except Exception as error:  # noqa: BLE001 (no file may stop the batch)
        return describe(error)


def in_turn(videos: Sequence[Path], setup: Setup, progress: Progress) -> Answers:
    for number, video in enumerate(videos, 1):
        place = f"{number}/{len(videos)} " * (len(videos) > 1)

        def report(stage: str, done: float, label: str = place + video.name) -> None:
            progress(f"{label}: {stage}", done)

        report("Opening", 0)
        yield video, _attempt(str(video), setup, report)


@contextmanager
def connection(scheduler: str | None, progress: Progress) -> Iterator["Client | None"]:
    """A client of the scheduler at this address, or else the active client, or else None."""
    if scheduler is None:
        yield active_client()
        return
    distributed = require("distributed", extra="cluster", purpose="Running on a cluster")
    if not scheduler:
        raise InputError(
            "The scheduler's address is empty. Give the one that the scheduler prints."
        )
    progress("Connecting to the scheduler", 0)
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No dask scheduler answers at {scheduler!r} ({error}). Start one, and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield client


def on_cluster(
    client: "Client", videos: Sequence[Path], setup: Setup, progress: Progress
) -> Answers:
    """Send out only the paths. The scheduler gives a dead worker's videos to another.

    It gives up on all that were on a worker at several deaths, whichever was the cause. So those
    are tried again at the end, each alone.
    """
    from distributed import KilledWorker

    rounds, finished = [list(videos)], 0
    while rounds:
        together = rounds.pop(0)
        waiting = {v: client.submit(_attempt, str(v), setup, pure=False) for v in together}
        try:
            while waiting:
                stage = f"On the cluster, {finished}/{len(videos)} done"
                # A lost scheduler shows in the tasks instead.
                if worker_count(client) == 0:
                    stage = "Waiting for a worker to join the cluster"
                progress(stage, finished / len(videos))
                if (video := next((v for v, task in waiting.items() if task.done()), None)) is None:
                    time.sleep(POLL_SECONDS)
                    continue
                try:
                    answer = _checked(waiting.pop(video).result())
                except KilledWorker:
                    if len(together) > 1:
                        rounds.append([video])
                        continue
                    answer = (
                        "Every worker that analysed this video died. Give the workers more memory, "
                        "or lower the setting memory. Their logs say more."
                    )
                except Exception as error:  # noqa: BLE001 (a lost scheduler, or a bare worker)
                    answer = (
                        f"The cluster gave no result ({describe(error)}). Check that it is "
                        "running, and that its workers have napari-mfaiuq."
                    )
                finished += 1
                yield video, answer
        finally:
            for task in waiting.values():
                task.release()


def _checked(answer: Result | str) -> Result | str:
    if isinstance(answer, Result) and answer.version != __version__:
        return f"A worker has napari-mfaiuq {answer.version}. Install {__version__} on all of them."
    return answer

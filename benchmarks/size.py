"""Memory and time for videos that are very wide, very long, or beyond the budget.

    python benchmarks/size.py [PART...] [--folder DIR]

It needs Linux, and 9 GB of free disk in the folder. The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
from common import Targets, peak_memory, rmse

import napari_mfaiuq as mf

ANALYZE = """
import json, sys, time
import napari_mfaiuq as mf
mf.analyze(mf.simulate(n_frames=30, shape=(32, 32)).video)
start = time.perf_counter()
result = mf.analyze(sys.argv[1], settings=mf.Settings(stop=int(sys.argv[2])))
print(json.dumps([time.perf_counter() - start, result.msd.tolist()]))
"""


def analysed(path: Path, frames: int) -> tuple[float, float, np.ndarray]:
    """The peak memory in GB, the time and the MSD, in a process of its own."""
    peak, printed = peak_memory(ANALYZE, path, frames)
    taken, msd = json.loads(printed)
    return peak, taken, np.array(msd)


def wide(folder: Path, targets: Targets) -> None:
    """Sixteen independent 512×512 videos side by side, as one would not fit in memory."""
    path = folder / "video.tif"
    video = tifffile.memmap(path, shape=(1000, 2048, 2048), dtype=np.uint16, bigtiff=True)
    for seed, (row, column) in enumerate(np.ndindex(4, 4)):
        sample = mf.simulate(
            "open", seed=seed, n_frames=1000, shape=(512, 512), msd=lambda t: t / 10
        )
        tile = video[:, 512 * row : 512 * (row + 1), 512 * column : 512 * (column + 1)]
        tile[:] = (sample.video + 100).round().clip(0)
    del video, tile
    peak, taken, _ = analysed(path, 1000)
    targets.show(f"2048×2048×1000 uint16 ({taken:.0f} s)", peak, "GB", most=3)


LAZY = """
import json, sys, time
import dask.array as da, numpy as np
import napari_mfaiuq as mf
from napari_mfaiuq.simulation.render import add_spots

frames, side, seed = map(int, sys.argv[1:])
rng = np.random.default_rng(seed)
paths = rng.standard_normal((frames, 150, 2), np.float32)
paths *= 0.05**0.5
paths[0] = rng.uniform(0, side + 40, (150, 2))
np.cumsum(paths, axis=0, out=paths)

def drawn(block_info):
    start, stop = block_info[None]["array-location"][0]
    # Uniform noise of sd 3, which is far cheaper to draw than normal noise.
    noise = np.frombuffer(np.random.default_rng([seed, start]).bytes(side * side), np.int8)
    block = noise.reshape(1, side, side) * np.float32(3 / 74)
    for frame, centres in zip(block, paths[start:stop]):
        add_spots(frame, centres.astype(float) % (side + 40) - 20, np.full(150, 100.0), 2.0)
    return block

video = da.map_blocks(drawn, chunks=((1,) * frames, side, side), meta=np.empty((0, 0, 0), "f4"))
mf.analyze(mf.simulate(n_frames=30, shape=(32, 32)).video)
start = time.perf_counter()
result = mf.analyze(video)
print(json.dumps([time.perf_counter() - start, result.msd.tolist(), int(result.constrained.sum())]))
"""
"""Particles of MSD t / 10, in frames that are drawn as they are read."""


def lazily(frames: int, side: int, seed: int) -> tuple[float, float, float, int]:
    """The peak memory in GB, the time, the error at log-spaced lags, and the lags trusted."""
    peak, printed = peak_memory(LAZY, frames, side, seed)
    taken, msd, trusted = json.loads(printed)
    lags = np.unique(np.geomspace(1, 3000, 20).round().astype(int))
    assert len(msd) == frames - 1
    return peak, taken, rmse(np.array(msd)[lags - 1], lags / 10), trusted


def long(folder: Path, targets: Targets) -> None:
    seed = time.time_ns() % 1_000_000
    _, quick, short_error, _ = lazily(10_000, 512, seed)
    peak, slow, error, trusted = lazily(100_000, 512, seed)
    targets.show(f"512×512×100,000 ({slow:.0f} s, {trusted} lags trusted)", peak, "GB", most=2)
    targets.show(f"  its time (10,000 frames: {quick:.0f} s)", slow / quick, "× 10,000", most=12)
    targets.show("  the error of 10,000 frames", short_error)
    targets.show("  its error at the same lags", error, most=short_error)


def huge(folder: Path, targets: Targets) -> None:
    def accepted(stage: str, done: float) -> None:
        if done:
            raise mf.Cancelled

    for frames, outcome in (50_000, mf.Cancelled), (1_000_000, mf.InputError):
        video = da.zeros((frames, 2048, 2048), dtype=np.uint16, chunks=(10, 2048, 2048))
        start = time.perf_counter()
        with suppress(outcome):
            mf.analyze(video, progress=accepted)
            sys.exit("The analysis of an empty video ran to its end.")
        verb = "accepted, and under way," if outcome is mf.Cancelled else "refused"
        targets.show(f"2048×2048×{frames:,} is {verb} in", time.perf_counter() - start, "s")


PARTS = {part.__name__: part for part in (wide, long, huge)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--folder", help="where the videos are written for the while")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    targets = Targets()
    for name in args.parts:
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            PARTS[name](Path(folder), targets)
    return int(targets.missed)


if __name__ == "__main__":
    sys.exit(main())

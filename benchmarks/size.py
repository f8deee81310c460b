"""Memory and time for videos that are very wide, very long, or beyond the budget.

    python benchmarks/size.py [PART...] [--folder DIR]

It needs Linux, and 9 GB of free disk in the folder. The exit status is 1 if a target is missed.
"""

import argparse
import json
import sys
import tempfile
import time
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


def written(folder: Path, **scene: object) -> tuple[Path, np.ndarray]:
    """A simulated uint16 TIFF, and its true MSD."""
    sample, path = mf.simulate("open", **scene), folder / "video.tif"
    frames = ((frame + 100).round().clip(0).astype(np.uint16) for frame in sample.video)
    tifffile.imwrite(path, frames, shape=sample.video.shape, dtype=np.uint16, bigtiff=True)
    return path, sample.msd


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


def long(folder: Path, targets: Targets) -> None:
    rows = []
    for seed in range(3):
        path, truth = written(folder, seed=seed, n_frames=20_000, msd=lambda t: t / 10)
        (_, quick, short), (peak, slow, whole) = analysed(path, 2000), analysed(path, 20_000)
        shared = slice(len(short))
        errors = rmse(short, truth[shared]), rmse(whole[shared], truth[shared])
        rows.append((peak, slow, slow / quick, *errors))
    peak, slow, ratio, short_error, long_error = np.mean(rows, axis=0)
    targets.show(f"256×256×20,000 ({slow:.0f} s)", peak, "GB", most=4)
    targets.show("  its time", ratio, "× 2,000", most=15)
    targets.show("  the error of its first 2,000 frames", short_error)
    targets.show("  its error at the same lags", long_error, most=short_error)


def huge(folder: Path, targets: Targets) -> None:
    video = da.zeros((50_000, 2048, 2048), dtype=np.uint16, chunks=(1, 2048, 2048))
    start = time.perf_counter()
    try:
        mf.analyze(video)
    except mf.InputError as error:
        print(error)
    targets.show("50,000×2048×2048 is refused in", time.perf_counter() - start, "s", most=5)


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

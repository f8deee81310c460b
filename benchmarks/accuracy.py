"""The error of `Settings()` on simulated scenes, on real videos, and on pure noise.

    python benchmarks/accuracy.py [--data FOLDER]

An error is the root mean square over all lags of log10(MSD / truth), as a mean over the videos.
The exit status is 1 if a target is missed.
"""

import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from common import LAB_SCENES, PAPER_SCENES, Targets, rmse, seeds, study_parser

import napari_mfaiuq as mf

TABLE_I = dict(zip(PAPER_SCENES, (0.0109, 0.1369, 0.0887, 0.2074, 0.0116, 0.0137), strict=True))
"""MF-AIUQ's errors in Lin et al."""


def scene_row(scene: str, its_seeds: range) -> dict[str, object]:
    errors, corrected, noted = [], Counter[str](), 0
    for seed in its_seeds:
        sample = mf.simulate(scene, seed=seed)
        robust = mf.analyze(sample.video, pixel_size=1, frame_interval=1)
        published = mf.analyze(sample.video, settings=mf.Settings.published())
        errors.append([rmse(result.msd, sample.msd) for result in (robust, published)])
        corrected.update(correction.name for correction in robust.corrections)
        noted += bool(robust.notes)
    return {
        **dict(zip(("default", "published"), np.mean(errors, axis=0), strict=True)),
        "paper": TABLE_I.get(scene, np.nan),
        "with notes": noted,
        "corrected": ", ".join(f"{name} {count}" for name, count in corrected.items()),
    }


def real_videos(folder: Path, targets: Targets) -> None:
    result = mf.analyze(folder / "bulk-water.mov", settings=mf.Settings(stop=300))
    tracked = pd.read_csv(folder / "bulk-water-tracks-msd.csv").msd.to_numpy()[:100]
    off = 100 * abs(result.msd[:100] / tracked - 1)
    targets.show("bulk water against tracks, worst of lags 1 to 50", off[:50].max(), "%", most=20)
    targets.show("bulk water against tracks, lag 100", off[99], "%", most=35)
    msd = mf.analyze(folder / "confocal.tif").msd
    slope = np.log(msd[499] / msd[9]) / np.log(50)
    targets.show("confocal, slope from lag 10 to 500", slope, least=0.85, most=1.1)


def main() -> int:
    parser = study_parser(__doc__, videos=10)
    parser.add_argument(
        "--data", default=os.environ.get("MFAIUQ_TEST_DATA"), help="a folder that holds real/"
    )
    args = parser.parse_args()
    targets, seeds_of = Targets(), seeds(args)
    rows = {scene: scene_row(scene, seeds_of(scene)) for scene in args.scenes}
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string(na_rep=""))
    for name, group, each, mean in (
        ("paper", PAPER_SCENES, 0.05, 0.035),
        ("lab", LAB_SCENES, 0.09, 0.06),
    ):
        errors = table[table.index.isin(list(group))]
        for scene, error in errors.default.items():
            targets.show(scene, error, most=0.15 if scene == "dust_drift" else each)
        if len(errors) == len(group):
            targets.show(f"mean of the {name} scenes", errors.default.mean(), most=mean)
            targets.show(f"mean of the {name} scenes, published", errors.published.mean())
    noises = (np.random.default_rng(s).normal(size=(300, 128, 128)) for s in seeds_of("noise"))
    confident = sum(mf.analyze(noise).constrained.any() for noise in noises)
    targets.show("videos of noise with any constrained lag", confident, most=0)
    if args.data:
        real_videos(Path(args.data) / "real", targets)
    else:
        print("The real videos were left out: give --data.")
    return int(targets.missed)


if __name__ == "__main__":
    sys.exit(main())

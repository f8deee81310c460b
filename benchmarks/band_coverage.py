"""How often the 95% band of `Settings()` holds the truth, and how wide it is.

    python benchmarks/band_coverage.py

Both are taken at log-spaced lags. The width is upper / lower, as a geometric mean. The exit status
is 1 if a target is missed.
"""

import sys

import numpy as np
import pandas as pd
from common import PAPER_SCENES, Targets, seeds, study_parser

import napari_mfaiuq as mf

LAGS = 20


def one_video(scene: str, seed: int) -> dict[str, object]:
    sample = mf.simulate(scene, seed=seed)
    result = mf.analyze(sample.video)
    at = np.unique(np.geomspace(1, len(sample.msd), LAGS).round().astype(int)) - 1
    lower, truth, upper = result.msd_lower[at], sample.msd[at], result.msd_upper[at]
    return {
        "scene": scene,
        "covered": 100 * np.mean((lower <= truth) & (truth <= upper)),
        "log_width": np.mean(np.log(upper / lower)),
    }


def main() -> int:
    args = study_parser(__doc__, videos=20).parse_args()
    targets, seeds_of = Targets(), seeds(args)
    videos = []
    for scene in args.scenes:
        rows = pd.DataFrame([one_video(scene, seed) for seed in seeds_of(scene)])
        name = f"{scene} (width {np.exp(rows.log_width.mean()):.2f})"
        targets.show(name, rows.covered.mean(), "%", least=85)
        videos.append(rows)
    table = pd.concat(videos)
    targets.show("covered overall", table.covered.mean(), "%", least=90, most=99)
    if len(paper := table[table.scene.isin(list(PAPER_SCENES))]):
        targets.show("width on the paper's scenes", np.exp(paper.log_width.mean()), most=1.5)
    return int(targets.missed)


if __name__ == "__main__":
    sys.exit(main())

"""Direct inversion, classic DDM and MD-AIUQ against simulated truth, and a simulated gelation.

    python benchmarks/estimators.py [SCENE...] [--seeds 3] [--small]

`rmse` is that of log10 MSD over the lags that an estimator gives, and `covered` the share of
log-spaced lags at which its band holds the truth. Classic DDM is told the true model. The exit
status is 1 if MD-AIUQ does not rank the true model first on every video.
"""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

import napari_mfaiuq as mf

TRUE_MODELS = {
    "slow_bm": "brownian",
    "fast_bm": "brownian",
    "sub_fbm": "fractional_brownian",
    "super_fbm": "fractional_brownian",
    "ou": "ornstein_uhlenbeck",
    "ou_fbm": "mixture",
}
SMALL = {"n_frames": 200, "shape": (128, 128), "particles": 50}


def errors(curve: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    true = truth[curve.lag_time.to_numpy(int) - 1]
    inside = (curve.msd_lower <= true) & (true <= curve.msd_upper)
    return {
        "lags": len(curve),
        "rmse": np.sqrt(np.mean(np.log10(curve.msd / true) ** 2)),
        "covered": np.average(inside, weights=1 / curve.lag_time),
    }


def one_video(scene: str, seed: int, size: dict[str, Any]) -> list[dict[str, Any]]:
    sample = mf.simulate(scene, seed=seed, **size)
    spectrum, truth, model = mf.transform(sample.video), sample.msd, TRUE_MODELS[scene]
    del sample
    fits = mf.fit_models(spectrum)
    lead = fits.ranking.score.diff().iloc[1]
    print(f"{scene}, seed {seed}: ahead by {lead:.1f}. {fits.summary()}", *fits.notes, flush=True)
    curves = {
        "direct inversion": (mf.direct_inversion(spectrum), np.nan),
        "classic DDM": (mf.classic_ddm(spectrum, model=model).curve, np.nan),
        "MD-AIUQ": (fits.curve, float(fits.best == model)),
    }
    return [
        {"estimator": name, "scene": scene, **errors(curve, truth), "true_first": right}
        for name, (curve, right) in curves.items()
    ]


def gelation(seed: int) -> None:
    sample = mf.simulate("gelation", seed=seed)
    trend = mf.time_series(sample.video, window=len(sample.video) // len(sample.msd)).at()
    trend["true_alpha"] = np.log2(sample.msd[trend.window, 1] / sample.msd[trend.window, 0])
    print(f"gelation, seed {seed}")
    print(trend.filter(regex="window|lag_time|alpha").round(2).to_string(index=False))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    names = [*TRUE_MODELS, "gelation"]
    parser.add_argument("scenes", nargs="*", default=names, help=f"any of {', '.join(names)}")
    parser.add_argument("--seeds", type=int, default=3, help="videos of each scene")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--small", action="store_true", help="200×128×128 in place of 500×500×500")
    args = parser.parse_args()
    if unknown := set(args.scenes) - set(names):
        parser.error(f"there is no scene {unknown.pop()}")
    rows = []
    for scene in args.scenes:
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            if scene == "gelation":
                gelation(seed)
            else:
                rows += one_video(scene, seed, SMALL if args.small else {})
    if rows:
        means = pd.DataFrame(rows).groupby(["estimator", "scene"]).mean()
        print(means.round(3).to_string(na_rep=""))
    return int(any(row["true_first"] == 0 for row in rows))


if __name__ == "__main__":
    sys.exit(main())

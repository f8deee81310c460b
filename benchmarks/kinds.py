"""Direction, two kinds of particle and combining, against simulated truth and their targets."""

import sys
from argparse import ArgumentParser
from functools import partial

import numpy as np
import pandas as pd
from common import Targets, rmse, seeds

import napari_mfaiuq as mf
from napari_mfaiuq.studies.estimators.models import NAMES

Row = dict[str, float]
SIZE = {"n_frames": 300, "shape": (192, 192), "particles": 110}
LAGS = np.unique(np.geomspace(1, 299, 20).round().astype(int))
FASTER = 30
DECADES = 3.5

KINDS = {
    "two_populations": (
        {"scene": "two_populations"},
        {"D_slow": 0.15 / 4, "D_fast": 1.5 / 4, "fast_fraction": 0.4},
    ),
    "swimmers": (
        {"scene": "some_swim"},
        {"speed": 0.8, "motile_fraction": 0.4, "speed_spread": 0.3, "D": 0.2 / 4},
    ),
    "swimmers_3d": (
        {"scene": "some_swim", "swim_in_depth": True, "motile": 0.8},
        {"speed": 0.8, "motile_fraction": 0.8, "speed_spread": 0.3, "D": 0.2 / 4},
    ),
    "brownian": ({"scene": "open"}, {"D": 1 / 4}),
}
"""Each model's scene, and its true parameters."""

MOST_ERROR = {
    "ratio": 0.15,
    "angle": 5,
    "D_slow": 0.25,
    "D_fast": 0.25,
    "fast_fraction": 0.25,
    "speed": 0.1,
    "motile_fraction": 0.1,
    "log10 MSD": 0.05,
}
"""Relative, but for the angle in degrees, the motile fraction and the logarithm."""


def covered(table: pd.DataFrame, name: str, truth: np.ndarray, rows: np.ndarray) -> float:
    """The share of the constrained ones among some rows whose band holds the truth."""
    inside = (table[f"{name}_lower"] <= truth) & (truth <= table[f"{name}_upper"])
    return float(inside[rows][table.constrained[rows]].mean())


def direction(scene: str, ratio: float, seed: int) -> Row:
    angle = np.random.default_rng(seed).uniform(0, 180)
    sample = mf.simulate(scene, seed=seed, axis_ratio=ratio, angle=angle)
    table = mf.anisotropy(mf.transform(sample.video))
    found, way = table.attrs["ratio"], table.attrs["angle"]
    row = {
        "error of ratio": abs(found.value / ratio - 1),
        "coverage of ratio": found.lower <= ratio <= found.upper,
    }
    if ratio > 1:
        miss = abs((way.value - angle + 90) % 180 - 90)
        row |= {"error of angle": miss, "coverage of angle": miss <= way.upper - way.value}
    else:
        del row["error of ratio"]
    for name, share in ("msd_major", ratio / (1 + ratio)), ("msd_minor", 1 / (1 + ratio)):
        row[f"coverage of {name}"] = covered(table, name, share * sample.msd, LAGS - 1)
    return row


def kind(model: str, seed: int) -> Row:
    scene, truth = KINDS[model]
    video = mf.simulate(seed=seed, **SIZE | scene).video
    fits = mf.fit_models(mf.transform(video), models=NAMES)
    rows = fits.parameters[fits.parameters.model == model].set_index("parameter")
    row: Row = {"ranked first": fits.best == model}
    for name, value in truth.items():
        found = rows.loc[name]
        row[f"error of {name}"] = abs(found.value - value) / (value, 1)[name == "motile_fraction"]
        row[f"coverage of {name}"] = found.lower <= value <= found.upper
    return row


def maxwell(t: np.ndarray, interval: float = 1) -> np.ndarray:
    """A cage that fills within 5 fast frames, and is left after 500."""
    return 2 * -np.expm1(-t * interval / 5) + 0.004 * t * interval


def two_rates(seed: int) -> Row:
    results = []
    for index, interval in enumerate((1, FASTER)):
        motion = partial(maxwell, interval=interval)
        video = mf.simulate(seed=2 * seed + index, msd=motion, **SIZE).video
        results.append(mf.analyze(video, frame_interval=interval))
    table = mf.combine(results)
    truth = maxwell(table.lag_time.to_numpy())
    rows = np.unique(np.searchsorted(table.lag_time, np.logspace(0, DECADES, 36)))
    return {
        "error of log10 MSD": rmse(table.msd[rows], truth[rows]),
        "coverage of msd": covered(table, "msd", truth, rows),
        "constrained lags": table.constrained[rows].mean(),
    }


CASES = {
    "anisotropic": partial(direction, "anisotropic", 3),
    "isotropic": partial(direction, "anisotropic", 1),
    "elongated": partial(direction, "elongated", 1),
    **{model: partial(kind, model) for model in KINDS},
    "two_rates": two_rates,
}


def main() -> int:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--videos", type=int, default=10, help="of each case")
    parser.add_argument("--first-seed", type=int, help="to repeat a run; by default a fresh one")
    args = parser.parse_args()
    targets, of = Targets(), seeds(args)
    for case in args.cases:
        rows = pd.DataFrame(map(CASES[case], of(case))).astype(float)
        for name, values in rows.items():
            what, _, quantity = str(name).partition(" of ")
            if what == "error":
                most = MOST_ERROR.get(quantity, np.inf)
                targets.show(f"{case}: median {name}", values.median(), most=most)
                targets.show(f"{case}: largest {name}", values.max(), most=most)
            else:
                isotropic = quantity == "ratio" and case != "anisotropic"
                least = 0.85 if what == "coverage" and not isotropic else 0.9
                targets.show(f"{case}: {name}", values.mean(), least=least)
    return int(targets.missed)


if __name__ == "__main__":
    sys.exit(main())

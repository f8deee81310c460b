"""What the benchmarks share: fresh seeds, timing, and a table of figures against their targets."""

import os
import platform
import subprocess
import sys
import time
import zlib
from argparse import ArgumentParser
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

import napari_mfaiuq as mf
from napari_mfaiuq.simulation.scenes import FAULT_SCENES, LAB_SCENES, PAPER_SCENES

SCENES = [*PAPER_SCENES, *LAB_SCENES, *FAULT_SCENES]


def study_parser(description: str, videos: int) -> ArgumentParser:
    parser = ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=SCENES, metavar="SCENE")
    parser.add_argument("--videos", type=int, default=videos, help="of each scene")
    parser.add_argument("--first-seed", type=int, help="to repeat a run; by default a fresh one")
    return parser


def seeds(args: Any) -> Callable[[str], range]:
    """Each scene's own seeds, since equal seeds would give the scenes correlated errors."""
    first = time.time_ns() % 1_000_000 if args.first_seed is None else args.first_seed
    print(f"--first-seed {first}", flush=True)

    def of(scene: str) -> range:
        start = first + zlib.crc32(scene.encode())
        return range(start, start + args.videos)

    return of


def rmse(msd: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.log10(msd / truth) ** 2)))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(works: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The works take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [{name: seconds(work) for name, work in works.items()} for _ in range(repeats)]
    return {name: median(times[name] for times in rounds) for name in works}


def python(code: str, *args: object, **environment: str) -> str:
    """What `code` prints in a new process."""
    command = [sys.executable, "-c", code, *map(str, args)]
    # An installed package has its bytecode.
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    done = subprocess.run(
        command, env=os.environ | environment, text=True, capture_output=True, check=False
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def peak_memory(code: str, *args: object) -> tuple[float, str]:
    """The peak resident memory of a new process in GB, on Linux, and what it printed."""
    # getrusage would count the memory of the parent, from which the process was forked.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    *printed, kibibytes = python(code + report, *args).splitlines()
    return int(kibibytes) * 1024 / 1e9, "\n".join(printed)


class Targets:
    """Prints figures, and remembers whether any missed its target."""

    def __init__(self) -> None:
        self.missed = False
        machine = f"{platform.machine()}, {os.cpu_count()} cores"
        print(f"napari-mfaiuq {mf.__version__}, Python {platform.python_version()}, {machine}")

    def show(
        self, name: str, value: float, unit: str = "", least: float = -np.inf, most: float = np.inf
    ) -> None:
        met = least <= value <= most
        self.missed |= not met
        limits = [f"{s} {x:g}" for s, x in (("≥", least), ("≤", most)) if np.isfinite(x)]
        verdict = f"{'ok    ' if met else 'MISSED'} {', '.join(limits)}" if limits else ""
        print(f"{name:<56}{value:>9.3g} {unit:<12}{verdict}".rstrip(), flush=True)

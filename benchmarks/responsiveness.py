"""How long a run stalls napari's event loop, and how soon Cancel stops each stage.

    xvfb-run -a python benchmarks/responsiveness.py [VIDEO]

The default video is a simulated one of 500×500×500. The exit status is 1 if a target is missed.
"""

import os
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

os.environ["NAPARI_CONFIG"] = ""  # Neither use nor change the user's own napari settings.

import napari
import numpy as np
from common import Targets
from qtpy.QtCore import QEventLoop, QThreadPool, QTimer

import napari_mfaiuq as mf

STAGES = "FFT", "Subsample", "Fit", "Uncertainty"


def spin(until: Callable[[], bool], linger: float = 0) -> float:
    """Run the event loop until `until` has held for `linger` s. Returns its longest stall in s."""
    loop, timer = QEventLoop(), QTimer()
    beats = [last_busy := time.perf_counter()]

    def beat() -> None:
        nonlocal last_busy
        beats.append(time.perf_counter())
        if not until():
            last_busy = beats[-1]
        elif beats[-1] - last_busy >= linger:
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(2)
    loop.exec()
    return float(np.diff(beats).max())


def fresh_layer(viewer: Any, bench: Any, video: Any, method: str) -> None:
    viewer.layers.clear()
    if isinstance(video, str):
        bench.open([video])
    else:
        viewer.add_image(video)
    spin(lambda: bench.settled, 0.5)
    bench.inputs.control("method").value = method
    spin(lambda: bench.settled, 0.5)


def cancel_time(bench: Any, stage: str) -> float | None:
    """From the click until the worker has ended. None if the stage passed unseen."""
    bench.run()
    spin(lambda: bench.progress.format() == stage or bench.settled)
    if bench.settled:
        return None
    start = time.perf_counter()
    bench.cancel_button.native.click()
    spin(lambda: not QThreadPool.globalInstance().activeThreadCount())
    return time.perf_counter() - start


def main() -> int:
    video = sys.argv[1] if sys.argv[1:] else mf.simulate("fast_bm").video
    targets, viewer = Targets(), napari.Viewer()
    viewer.window.resize(1366, 768)
    _, bench = viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")
    spin(lambda: not QThreadPool.globalInstance().activeThreadCount())
    for method in "robust", "published":
        stalls = []
        for _ in range(5):
            fresh_layer(viewer, bench, video, method)
            QTimer.singleShot(0, bench.run_button.native.click)
            stalls.append(1e3 * spin(lambda: bench.settled and bool(bench.session.current), 0.3))
        label = f"{method}: longest stall of 5 runs (median {median(stalls):.0f})"
        targets.show(label, max(stalls), "ms", most=200)
        for stage in STAGES:
            fresh_layer(viewer, bench, video, method)
            if (taken := cancel_time(bench, stage)) is None:
                print(f"{method}: {stage} ended before it could be cancelled")
            else:
                targets.show(f"{method}: Cancel during {stage}", taken, "s", most=1)
    viewer.close()
    return int(targets.missed)


if __name__ == "__main__":
    sys.exit(main())

"""A napari viewer: a real window where there is a display, and an offscreen one otherwise."""

import logging
import os
import sys
import threading
import time

import numpy as np
import pytest

from napari_mfaiuq import simulate

HAS_DISPLAY = os.environ.get("QT_QPA_PLATFORM") != "offscreen" and bool(
    sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
)
os.environ["NAPARI_CONFIG"] = ""  # Neither use nor change the user's own napari settings.
if not HAS_DISPLAY:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


def pytest_runtest_setup(item):
    if item.get_closest_marker("window") and not HAS_DISPLAY:
        pytest.skip("needs a display; on Linux, run the tests under xvfb-run")


def wait_until(condition):
    from qtpy.QtCore import QCoreApplication, QEvent

    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "The workbench never got there."
        QCoreApplication.processEvents()
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.002)


@pytest.fixture
def wait():
    return wait_until


@pytest.fixture
def viewer(monkeypatch, caplog):
    """Any traceback, logged error or warning of napari's fails the test."""
    pytest.importorskip("qtpy.QtWidgets", exc_type=ImportError, reason="Qt cannot be loaded")
    import napari
    from napari.utils.notifications import notification_manager
    from qtpy.QtCore import QThreadPool

    if not HAS_DISPLAY:
        from napari._vispy.utils import gl

        extensions = gl.gl.GL_EXTENSIONS
        monkeypatch.setattr(
            gl.gl, "glGetParameter", lambda name: "texture_float" if name == extensions else 2048
        )
    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    notification_manager.records.clear()
    viewer = napari.Viewer(show=HAS_DISPLAY)
    viewer.window.resize(1366, 768)
    yield viewer
    if napari.current_viewer() is viewer:
        viewer.close()
    wait_until(lambda: QThreadPool.globalInstance().waitForDone(1))
    for error in raised:
        raise error
    assert not [note for note in notification_manager.records if note.severity != "info"]
    assert not [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]


@pytest.fixture
def bench(viewer):
    return viewer.window.add_plugin_dock_widget("napari-mfaiuq", "Workbench")[1]


@pytest.fixture
def settle(bench):
    """Wait for all work, and give the headline."""

    def settle():
        quiet = []
        wait_until(lambda: quiet.append(bench.settled) or quiet[-3:] == [True] * 3)
        return bench.display.headline.text()

    return settle


@pytest.fixture
def run(bench, settle):
    """Press Run, and give the result."""

    def run():
        settle()
        bench.run_button.native.click()
        headline = settle()
        assert bench.session.current, headline
        return bench.session.current.result

    return run


@pytest.fixture(scope="session")
def sample():
    return simulate(n_frames=80, shape=(80, 96), particles=16)


@pytest.fixture
def layer(viewer, sample):
    return viewer.add_image(
        sample.video.copy(), name="beads", scale=(0.05, 0.29, 0.29), units=("s", "µm", "µm")
    )


@pytest.fixture
def held(monkeypatch):
    """Holds the worker in "transform" or "fit", until `release` is called or it is cancelled."""
    from napari_mfaiuq.widgets import session

    class Gate:
        def __init__(self):
            self.entries, self.left = 0, 0
            self._open = threading.Event()
            self.release = self._open.set

        def at(self, name):
            real = getattr(session, name)

            def gated(*args, progress, **options):
                self.entries += 1
                try:
                    while not self._open.wait(0.005):
                        progress("Held", 0.5)
                    return real(*args, progress=progress, **options)
                finally:
                    self.left += 1

            monkeypatch.setattr(session, name, gated)
            return self

    gate = Gate()
    yield gate.at
    gate.release()


@pytest.fixture
def save_as(bench, monkeypatch):
    """Choose an entry of the Save menu, and answer its dialog."""
    from qtpy.QtWidgets import QFileDialog

    def save_as(entry, path):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        menu = bench.outputs.save_menu
        menu.aboutToShow.emit()
        next(action for action in menu.actions() if action.text().startswith(entry)).trigger()
        return bench.display.status.text()

    return save_as


@pytest.fixture
def same():
    return lambda a, b: np.testing.assert_allclose([a.lag_time, a.msd], [b.lag_time, b.msd], 1e-4)

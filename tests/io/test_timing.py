import numpy as np
import pytest

from napari_mfaiuq.calibration import Calibration
from napari_mfaiuq.io.timing import timed

EVEN = 0.1 * np.arange(101)


@pytest.mark.parametrize(
    ("times", "interval", "warning"),
    [
        (EVEN + 0.002 * (np.arange(101) % 2), 0.1, None),
        (EVEN + 0.03 * (np.arange(101) % 2), 0.1, "uneven"),
        (np.delete(EVEN, [30, 31, 70]), 10 / 97, "3 dropped frame(s), the first after frame 29"),
        (EVEN + 60 * (EVEN > 5), 0.1, "600 dropped"),
        (0.4 * (np.arange(101) // 4), 0.1, "uneven"),
        (EVEN[::-1], None, "backwards"),
        (np.zeros(101), None, None),
        (np.where(EVEN > 5, np.nan, EVEN), None, None),
    ],
    ids=["slight", "jitter", "dropped", "pause", "bursts", "backwards", "blank", "incomplete"],
)
def test_time_stamps(times, interval, warning):
    calibration, notes = timed(Calibration(), times)
    assert calibration.frame_interval == pytest.approx(interval)
    assert [warning in note for note in notes] == [True] * bool(warning)


@pytest.mark.parametrize(("source", "interval"), [("user", 0.5), ("layer", 0.5), ("file", 0.1)])
def test_only_the_files_interval_is_corrected(source, interval):
    assert timed(Calibration(None, 0.5, "none", source), EVEN)[0].frame_interval == interval

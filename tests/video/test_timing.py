import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfaiuq.core.calibration import Calibration
from napari_mfaiuq.video.timing import timed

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
        (np.where(EVEN > 5, np.nan, EVEN), 0.1, "missing or stuck for 50"),
        (np.where(np.arange(101) % 10, np.nan, EVEN), 0.1, "missing or stuck for 90"),
        (np.minimum(EVEN, 2), 0.1, "stuck for 81"),
        (np.maximum(EVEN, 7), 0.1, "stuck for 71"),
        (np.where(EVEN > 5, 0, EVEN), 0.1, "stuck for 50"),
        (np.where(abs(EVEN - 5) < 2.05, 3, EVEN), 0.1, "stuck for 41"),
        (np.where(EVEN > 5.05, EVEN - 86400, EVEN), 0.1, "backwards"),
        (np.round(np.arange(101) / 400, 3), 0.0025, None),
        (np.floor(np.arange(201) / 20), 0.05, None),
        (np.delete(EVEN, 50), 10 / 99, "1 dropped"),
        (np.arange(101.0), 1, "exactly 1 s"),
    ],
)
def test_time_stamps(times, interval, warning):
    calibration, notes = timed(Calibration(), times)
    assert calibration.frame_interval == (
        interval and pytest.approx(interval, 1e-6 if warning else 3e-3)
    )
    assert [warning in note for note in notes] == [True] * bool(warning)


@pytest.mark.parametrize(("source", "interval"), [("user", 0.5), ("layer", 0.5), ("file", 0.1)])
def test_only_the_files_interval_is_corrected(source, interval):
    assert timed(Calibration(None, 0.5, "none", source), EVEN)[0].frame_interval == interval


@pytest.mark.parametrize(
    ("stated", "times", "requested", "interval", "warning"),
    [
        (1, None, False, 1, "exactly 1 s"),
        (0.001, None, False, 0.001, "exactly 1 ms"),
        (0.001, EVEN / 100, False, 0.001, None),
        (1, EVEN, False, 0.1, "in place of the stated"),
        (0.05, np.arange(40.0), False, 0.05, "only count the frames"),
        (0.01, None, True, 0.01, "asked for"),
        (0.01, np.zeros(40), True, 0.01, "asked for"),
        (0.1, EVEN, True, 0.1, None),
        (1 / 30, np.round(np.arange(20) / 30, 2), False, 1 / 30, None),
    ],
)
def test_a_stated_interval(stated, times, requested, interval, warning):
    calibration, notes = timed(Calibration(None, stated, "none", "file"), times, "file", requested)
    assert calibration.frame_interval == interval
    assert [warning in note for note in notes] == [True] * bool(warning)


@given(rate=st.floats(1.1, 800), count=st.integers(40, 400), start=st.floats(0, 2e9))
def test_an_even_clock_read_to_a_millisecond_has_no_gaps(rate, count, start):
    calibration, notes = timed(Calibration(), np.round(start + np.arange(count) / rate, 3))
    assert calibration.frame_interval == pytest.approx(1 / rate, abs=0.0011 / (count - 2))
    assert all("coarse" in note for note in notes)

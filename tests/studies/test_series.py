import numpy as np
import pytest

from napari_mfaiuq import InputError, Settings, analyze, simulate, time_series


@pytest.fixture(scope="module")
def video():
    return simulate(n_frames=130, shape=(64, 64), particles=15).video


def test_alpha_falls_through_a_gelation():
    sample = simulate("gelation")
    series = time_series(sample.video, window=150, frame_interval=0.1)
    trend = series.at(1.0)
    np.testing.assert_allclose(trend.alpha, [1, 0.8, 0.6, 0.4, 0.2, 0.05], atol=0.1)
    np.testing.assert_allclose(trend.msd, sample.msd[:, 9], rtol=0.2)
    np.testing.assert_allclose(trend.time, 7.45 + 15 * np.arange(6))
    assert series.to_dataframe().groupby("window").size().tolist() == [149] * 6


def test_windows_count_the_videos_own_frames(video):
    series = time_series(video, window=60, step=30, settings=Settings(start=5, stride=2))
    for result, start in zip(series.results, (5, 35, 65), strict=True):
        alone = analyze(video[start : start + 60 : 2])
        np.testing.assert_allclose(result.msd, alone.msd, rtol=1e-4)
    assert series.times.tolist() == [34, 64, 94]
    assert "The last 5 frame(s)" in series.notes[0]
    assert "overlap" in series.notes[1]


def test_a_bad_video_is_left_out_and_named(video):
    series = time_series([video[:40], video[:5], video[40:]], times=[0, 60, 120])
    assert (series.windows.tolist(), series.times.tolist()) == ([0, 2], [0, 120])
    assert "only 5 frames" in series.failures[1]
    assert series.at(60).msd.isna().tolist() == [True, False]
    with pytest.raises(InputError, match="No window has"):
        series.at(500)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "The window is None"),
        ({"window": 500}, "more than the 130"),
        ({"window": 10}, "Nothing could be analysed"),
        ({"window": 40, "times": [0]}, "for a list of videos"),
    ],
)
def test_a_bad_call_is_refused(video, options, cause):
    with pytest.raises(InputError, match=cause):
        time_series(video, **options)

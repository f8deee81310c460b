import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from napari_mfaiuq import (
    Cancelled,
    InputError,
    Settings,
    link,
    locate_and_link,
    simulate,
    tracks_msd,
)
from napari_mfaiuq.video.video import open_video


@pytest.fixture(scope="module")
def sample():
    return simulate(
        "slow_bm", n_frames=30, shape=(128, 128), particles=10, msd=lambda t: 0.5 * t, seed=0
    )


def two_beads(frames):
    rows = [(frame, y, 0.1 * n) for n, frame in enumerate(frames) for y in (0.0, 50.0)]
    return pd.DataFrame(rows, columns=["frame", "y", "x"])


def test_points_are_linked_in_any_order_and_keep_their_unit():
    points = two_beads(range(5)).sample(frac=1, random_state=0).assign(track_id=7)
    points.attrs["length_unit"] = "µm"
    tracks = link(points)
    assert sorted(tracks.groupby("track_id").y.agg(list)) == [[0] * 5, [50] * 5]
    assert tracks.attrs["length_unit"] == "µm"


@pytest.mark.parametrize(
    ("after", "memory", "n_tracks"), [(4, 2, 2), (4, 1, 4), (3, 0, 4), (10**12, 3, 4)]
)
def test_memory_counts_the_frames_without_points(after, memory, n_tracks):
    tracks = link(two_beads([0, 1, after, after + 1]), memory=memory)
    assert tracks.track_id.nunique() == n_tracks
    assert set(tracks.frame) == {0, 1, after, after + 1}


@pytest.mark.parametrize(
    ("search_range", "note"), [(0.05, "No two points were linked"), (0.11, "close to the search")]
)
def test_a_short_search_range_is_noted(search_range, note):
    assert note in link(two_beads(range(5)), search_range=search_range).attrs["notes"][-1]


def test_a_few_long_jumps_that_dominate_the_msd_are_noted():
    points = two_beads(range(50))
    assert link(points).attrs["notes"] == ()
    points.loc[40, "x"] += 3
    assert "2 step(s) far longer" in link(points).attrs["notes"][-1]


def test_a_crowd_is_refused_with_the_fix():
    y, x = np.random.default_rng(0).random((2, 400))
    with pytest.raises(InputError, match="Lower the search range"):
        link(pd.DataFrame({"frame": np.arange(400) % 2, "y": y, "x": x}))


@pytest.mark.parametrize(("gain", "invert"), [(1, False), (1e-4, False), (-1, True)])
def test_a_video_gives_the_msd_of_its_true_tracks(sample, gain, invert):
    tracks = locate_and_link(sample.video * gain + 0.5, diameter=9, invert=invert)
    assert 7 <= tracks.track_id.nunique() <= 12
    assert_allclose(tracks_msd(tracks).msd[:3], tracks_msd(sample.tracks).msd[:3], rtol=0.2)


def test_the_calibration_of_the_video_goes_with_its_tracks(sample):
    tracks = locate_and_link(open_video(sample.video, pixel_size=0.1, frame_interval=0.02))
    curve = tracks_msd(tracks)
    assert curve.lag_time[0] == 0.02
    assert curve.msd[0] == pytest.approx(tracks_msd(locate_and_link(sample.video)).msd[0] * 0.01)
    assert_allclose(tracks_msd(tracks, pixel_size=0.1).msd, curve.msd)


@pytest.mark.parametrize("scale", [{}, {"pixel_size": 0.1, "frame_interval": 0.02}])
def test_binning_and_stride_change_no_unit(sample, scale):
    video = open_video(sample.video, settings=Settings(binning=2, stride=2), **scale)
    tracks = locate_and_link(video, diameter=9)
    truth = sample.tracks.query("frame == 4")[["y", "x"]].to_numpy()
    found = tracks.query("frame == 4")[["y", "x"]].to_numpy()
    assert np.median(np.linalg.norm(found[:, None] - truth, axis=2).min(axis=1)) < 0.3
    first, expected = tracks_msd(tracks).iloc[0], tracks_msd(sample.tracks, **scale).iloc[1]
    assert first.lag_time == pytest.approx(expected.lag_time)
    assert first.msd == pytest.approx(expected.msd, rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diameter": 10}, "must be odd"),
        ({"diameter": 99}, "too large"),
        ({"search_range": -1}, "search_range"),
        ({"min_mass": 1e9}, "No particles were found"),
        ({"min_length": 31}, "No track has 31 points"),
    ],
)
def test_bad_options_are_refused_with_the_cause(sample, options, message):
    with pytest.raises(InputError, match=message):
        locate_and_link(sample.video[:16], **options)


def test_progress_can_cancel(sample):
    def cancel(stage, done):
        if stage == "Linking" and done > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        locate_and_link(sample.video[:16], progress=cancel)


def test_another_linking_at_the_same_time_merges_no_tracks():
    # A new particle appears in every frame, far from the others.
    points = pd.DataFrame(
        [(frame, 0.0, 50.0 * n) for n in range(8) for frame in range(n, 10)],
        columns=["frame", "y", "x"],
    )
    tracks = link(points, progress=lambda stage, done: link(points.head(2)))
    assert (tracks.x == 50 * tracks.track_id).all()

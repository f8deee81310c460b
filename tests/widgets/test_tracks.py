"""Tracks from every kind of layer meet the video in the same units."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_mfaiuq import Settings, tracks_msd

SCALE = {"pixel_size": 0.29, "frame_interval": 0.05}
UNITS = {"units": ("s", "µm", "µm")}


@pytest.mark.parametrize("kind", ["tracks in px", "tracks in µm", "points", "file", "dropped"])
def test_tracks_respect_their_scale(viewer, bench, layer, settle, sample, same, tmp_path, kind):
    table = sample.tracks
    rows = table.to_numpy()
    table.rename(columns={"track_id": "particle"}).to_csv(path := tmp_path / "t.csv", index=False)
    settle()
    if kind == "tracks in px":
        viewer.add_tracks(rows, scale=layer.scale, **UNITS)
    elif kind == "tracks in µm":
        viewer.add_tracks(rows * [1, 1, 0.29, 0.29], scale=(0.05, 1, 1), **UNITS)
    elif kind == "points":
        features = {"track_id": [f"bead {number}" for number in table.track_id]}
        viewer.add_points(rows[:, 1:], features=features, scale=layer.scale, **UNITS)
    elif kind == "file":
        viewer.open(path, plugin="napari-mfaiuq")
    else:
        drop(bench, path)
    bench.show_tab("Tracks")
    assert settle().startswith("MSD of")
    same(bench.tracks.table, tracks_msd(table, **SCALE))


def drop(widget, path):
    from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
    from qtpy.QtGui import QDropEvent

    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    widget.dropEvent(QDropEvent(QPointF(5, 5), Qt.DropAction.CopyAction, data, *keys))


def test_points_without_ids_are_linked(viewer, bench, layer, settle, sample):
    viewer.add_points(sample.tracks.to_numpy()[:, 1:], scale=layer.scale, **UNITS)
    bench.show_tab("Tracks")
    assert "no track ids" in settle()
    bench.tracks.link_button.native.click()
    settle()
    truth = tracks_msd(sample.tracks, **SCALE)
    np.testing.assert_allclose(bench.tracks.table.msd[:5], truth.msd[:5], rtol=0.1)


def test_a_video_is_located_and_linked_once(viewer, bench, layer, run, settle):
    result = run()
    bench.show_tab("Tracks")
    bench.tracks.form.controls["diameter"].value = 9
    for _ in range(2):
        bench.tracks.locate_button.native.click()
        settle()
    assert [each.name for each in viewer.layers] == ["beads", "MSD of beads", "Tracks of beads"]
    np.testing.assert_allclose(bench.tracks.table.msd[:5], result.msd[:5], rtol=0.2)


def test_located_tracks_lie_on_the_particles_whatever_the_frames_chosen(
    viewer, bench, layer, settle, sample
):
    settle()
    for name, value in {"start": 6, "stride": 2, "binning": 2, "roi": "8, 12, 80, 96"}.items():
        bench.inputs.control(name).value = value
    bench.show_tab("Tracks")
    bench.tracks.form.controls["diameter"].value = 9
    settle()
    bench.tracks.locate_button.native.click()
    settle()
    points = viewer.layers["Tracks of beads"].data[:, 1:]
    assert np.unique(points[:, 0]).tolist() == list(range(6, 80, 2))
    truth = sample.tracks[["frame", "y", "x"]].to_numpy()
    assert np.median(KDTree(truth * [99, 1, 1]).query(points * [99, 1, 1])[0]) < 0.5


def test_edited_tracks_are_measured_again(viewer, bench, layer, settle, sample):
    tracks = viewer.add_tracks(sample.tracks.to_numpy(), scale=layer.scale, **UNITS)
    bench.show_tab("Tracks")
    settle()
    before = bench.tracks.table
    tracks.data = tracks.data * [1, 1, 0.5, 0.5]
    settle()
    np.testing.assert_allclose(bench.tracks.table.msd, before.msd / 4)


def test_real_beads_and_their_tracks_give_the_viscosity_of_water(bench, run, settle, lab_data):
    bench.open(
        [str(lab_data / "real" / name) for name in ("bulk-water.mov", "bulk-water-tracks.csv")]
    )
    settle()
    assert "playback rate" in bench.inputs.calibration.sources["frame_interval"].text()
    bench.inputs.calibration.controls["pixel_size"].value = "1/2.85"
    bench.inputs.calibration.confirm_buttons["frame_interval"].native.click()
    bench.inputs.control("stop").value = "300"
    bench.tracks.remove_drift.value = True
    assert run().settings == Settings(stop=300)
    bench.show_tab("Compare")
    settle()
    assert bench.compare.table.set_index("curve").rmse_constrained["Tracks"] < 0.15
    bench.moduli.form.controls["radius"].value = "0.5"
    bench.show_tab("Moduli")
    settle()
    assert bench.moduli.table.attrs["viscosity"][0] == pytest.approx(1e-3, rel=0.3)

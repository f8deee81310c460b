"""The commands for masks, regions and maps give what the functions give."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_mfaiuq as mf
from napari_mfaiuq.cli import main


@pytest.fixture(scope="module")
def sample():
    return mf.simulate("two_regions", n_frames=60, shape=(64, 96), particles=150)


@pytest.fixture
def run(sample, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("cell.tif", sample.video)
    np.save("inner.npy", sample.labels == 2)

    def run(command, status=0):
        found, said = main(shlex.split(command)), "".join(capsys.readouterr())
        assert found == status, said
        return said

    return run


def test_a_batch_takes_a_mask_and_knows_when_it_changes(run, sample):
    command = "analyze cell.tif --out out --mask inner.npy"
    run(command)
    expected = mf.analyze(sample.video, mask=sample.labels == 2)
    np.testing.assert_allclose(mf.load("out/cell/result.mfaiuq").msd, expected.msd)
    assert "done earlier" in run(command)
    assert "is now not set" in run("analyze cell.tif --out out", 1)
    np.save("inner.npy", sample.labels == 1)
    assert "mask was" in run(command, 1)
    said = run("analyze nothing.tif --out other --settings out/cell/result.mfaiuq", 1)
    assert "only if --mask" in said


def test_the_other_commands_heed_the_mask(run, sample):
    run("series cell.tif --out out --frames 60 --mask inner.npy")
    np.testing.assert_array_equal(mf.load("out/series-000.mfaiuq").mask, sample.labels == 2)
    sample.tracks.to_csv("tracks.csv", index=False)
    assert "the region chosen" in run("compare out/series-000.mfaiuq --out out --tracks tracks.csv")
    np.save("small.npy", np.ones((8, 8)))
    for command in "compare", "anisotropy", "models", "map":
        assert "The mask is 8×8" in run(f"{command} cell.tif --out new --mask small.npy", 1)


def test_regions_writes_what_it_could_analyse_and_names_the_rest(run, sample):
    labels = (sample.labels == 2).astype(np.uint8)
    labels[:4, :4] = 9
    tifffile.imwrite("labels.tif", labels)
    assert "Region 9: The region is too small" in run(
        "regions cell.tif --labels labels.tif --out out", 1
    )
    table, result = pd.read_csv("out/regions.csv"), mf.load("out/regions-1.mfaiuq")
    np.testing.assert_allclose(table.msd[table.label == 1], result.msd)
    assert pd.read_csv("out/regions-summary.csv").label.tolist() == [1, 9]
    assert Path("out/regions.png").exists()


def test_map(run, sample):
    flags = "--tile 48 --lag-times 0.1 0.5 --frame-interval 0.1 --format svg"
    assert "2 of 2 tiles" in run(f"map cell.tif --out out {flags}")
    expected = mf.dynamics_map(sample.video, 48, lag_times=(0.1, 0.5), frame_interval=0.1)
    table = pd.read_csv("out/map.csv")
    pd.testing.assert_frame_equal(table[expected.columns], expected)
    assert (table.time_unit[0], table.lag_stop[0]) == ("s", 0.5)
    np.testing.assert_allclose(tifffile.imread("out/map.tif")[0, 0], expected.diffusion, rtol=1e-6)
    assert pd.read_csv("out/map-curves.csv").x.unique().tolist() == [23.5, 71.5]
    assert Path("out/map.svg").exists()
    assert "exists" in run(f"map cell.tif --out out {flags}", 1)

"""Against what the authors' R package, AIUQ 0.5.4, gave for the two reference videos."""

import numpy as np
import pandas as pd
import pytest

from napari_mfaiuq import Settings, analyze, simulate

PACKAGE = {
    "brownian": ([*range(1, 10), 11, 12, 14, 16, 19], 354890.614),
    "trapped": ([*range(1, 10), 11, 12, 14, 16], 136201.514),
}


@pytest.mark.parametrize("name", PACKAGE)
def test_the_r_package_is_reproduced(reference, name):
    result = analyze(reference / f"{name}.tif", settings=Settings.published(particles=20))
    rings, log_likelihood = PACKAGE[name]
    theirs = pd.read_csv(reference / f"{name}.csv")
    assert result.rings.tolist() == rings
    assert result.log_likelihood == pytest.approx(log_likelihood, abs=0.5)
    assert np.abs(np.log10(result.msd / theirs.msd)).max() < 0.01
    assert np.log10(result.msd_lower / theirs.lower).max() < 0.05
    assert np.log10(theirs.upper / result.msd_upper).max() < 0.05


def test_more_particles_narrow_the_band_and_an_assumed_count_is_noted(reference):
    few, assumed = (
        analyze(reference / "trapped.tif", settings=Settings.published(particles=count))
        for count in (5, None)
    )
    np.testing.assert_allclose(few.msd, assumed.msd)
    assert (few.msd_upper > assumed.msd_upper).all()
    assert any("100 were assumed" in note for note in assumed.notes)
    assert not any("assumed" in note for note in few.notes)


def test_drift_is_not_corrected_but_noted():
    video = simulate("drift", n_frames=150, shape=(128, 128), particles=60, drift=(0, 0.2)).video
    result = analyze(video, settings=Settings.published(particles=60))
    assert not result.corrections
    assert any("The whole sample moves" in note for note in result.notes)

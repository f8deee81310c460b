"""The steps of docs/tutorial.md in napari give what it says."""

import pytest


@pytest.mark.usefixtures("shared_viewer")
@pytest.mark.slow
def test_the_tutorial(viewer, bench, run, settle, save_as, tmp_path):
    viewer.open_sample("napari-mfaiuq", "water")
    first = run()
    assert (first.calibration.pixel_size, first.calibration.frame_interval) == (0.29, 0.05)
    diffusion = first.power_law().diffusion
    assert diffusion.lower < 0.42 < diffusion.upper
    assert settle().startswith("D = 0.4")

    bench.show_tab("Measure", "Subsampling")
    for rings in 8, 20:
        bench.inputs.control("n_rings").value = rings
        settle()
        refitted = bench.session.current.result
        assert refitted.settings.n_rings == rings
        assert refitted.power_law().diffusion.value == pytest.approx(diffusion.value, rel=0.03)

    bench.show_tab("Compare")
    bench.pages.compare.locator.form.controls["diameter"].value = 9
    bench.pages.compare.locator.locate_button.native.click()
    assert "; Tracks: 0.4" in settle()

    bench.show_tab("Compare")
    bench.pages.compare.others.form.controls["radius"].value = "0.5"
    bench.pages.compare.others.boxes["Stokes-Einstein"].value = True
    settle()
    errors = bench.pages.compare.table.set_index("curve").rmse_constrained
    assert errors[["Tracks", "Stokes-Einstein"]].max() < 0.1

    bench.show_tab("Moduli")
    assert "Newtonian" in settle()
    assert bench.pages.moduli.table.attrs["viscosity"].value == pytest.approx(1e-3, rel=0.1)
    assert save_as("Result", tmp_path / "water.mfaiuq") == "Saved water.mfaiuq."

    viewer.open_sample("napari-mfaiuq", "maxwell")
    run()
    assert settle().startswith("G′ and G″ cross")

    viewer.open_sample("napari-mfaiuq", "dust_drift")
    bench.show_tab("Measure")
    result = run()
    assert settle().startswith("D = ")
    assert result.power_law().diffusion.value == pytest.approx(0.084, rel=0.1)
    drift, background = result.corrections
    assert (drift.size, background.name) == (pytest.approx(0.46, rel=0.15), "background")

"""What earlier releases wrote for their users still runs."""

import numpy as np
import pytest

import napari_mfaiuq as mf

COPIED = """
from dataclasses import replace

from napari_mfaiuq.{} import Calibration
from napari_mfaiuq.{} import as_stack

video = replace(as_stack(video, None), calibration=Calibration(aspect=2.0))
result = mf.analyze(video, pixel_size=0.2, settings=mf.Settings(n_rings=12))
"""


@pytest.mark.parametrize(
    "homes", [("calibration", "io.stack"), ("core.calibration", "video.stack")]
)
def test_a_copied_script_for_pixels_that_are_not_square(homes):
    sample = mf.simulate(n_frames=100, shape=(192, 96), particles=60)
    names = {"mf": mf, "video": sample.video[:, ::2]}
    exec(COPIED.format(*homes), names)
    np.testing.assert_allclose(names["result"].msd[:5], 0.04 * sample.msd[:5], rtol=0.2)

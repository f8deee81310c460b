"""For scripts that release 0.1 copied for videos whose pixels are not square."""

from napari_mfaiuq.core.calibration import Calibration

__all__ = ["Calibration"]

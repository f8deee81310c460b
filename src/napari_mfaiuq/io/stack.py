"""For scripts that release 0.1 copied for videos whose pixels are not square."""

from napari_mfaiuq.video.stack import as_stack

__all__ = ["as_stack"]

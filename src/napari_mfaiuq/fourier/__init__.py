"""From a video to a Spectrum."""

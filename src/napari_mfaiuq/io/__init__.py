"""Reading and writing: videos and their calibration, track files, saved results."""

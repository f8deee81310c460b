"""Values, and no work: settings, calibration, results, errors and progress."""

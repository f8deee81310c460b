"""From a Spectrum to a Result."""

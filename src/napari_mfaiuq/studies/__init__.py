"""What builds on `transform` and `fit`."""

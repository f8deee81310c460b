"""One module a format. Each has `read(path, series) -> Stack`, and is imported when needed."""

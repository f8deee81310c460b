"""Videos with a known truth."""

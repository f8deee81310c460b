"""Many videos into a folder, here or on a cluster."""

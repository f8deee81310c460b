"""`python -m napari_mfaiuq`, the same as `mfaiuq`."""

from napari_mfaiuq.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

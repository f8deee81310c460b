"""Microrheology: from an MSD to the moduli of the material around the probes."""

from napari_mfaiuq.studies.rheology.gser import moduli

__all__ = ["moduli"]

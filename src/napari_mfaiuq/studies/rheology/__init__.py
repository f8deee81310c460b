"""Microrheology: from an MSD to the moduli of the material around the probes."""

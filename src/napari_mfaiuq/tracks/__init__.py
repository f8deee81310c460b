"""Tracked particles."""

"""Diagrams, maps, validation, comparison and sweeps."""

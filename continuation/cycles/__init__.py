"""Periodic orbits: their branches, their Floquet multipliers and their own bifurcations."""

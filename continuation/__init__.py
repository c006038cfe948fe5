"""Continuation of equilibria, bifurcations and cycles of any smooth system."""

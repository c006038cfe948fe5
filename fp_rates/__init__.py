"""Bifurcation analysis of networks of adaptive integrate-and-fire neurons."""

"""Simulation of the mean-field Fokker-Planck equation by Scharfetter-Gummel finite volumes."""

from fp_rates.simulators.fokker_planck.simulate import simulate_fokker_planck

__all__ = ["simulate_fokker_planck"]

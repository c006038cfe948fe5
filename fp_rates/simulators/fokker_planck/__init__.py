"""Simulation of the mean-field Fokker-Planck equation by Scharfetter-Gummel finite volumes."""

from fp_rates.simulators.fokker_planck.simulate import simulate_fokker_planck
from fp_rates.simulators.fokker_planck.start import StationaryStart

__all__ = ["StationaryStart", "simulate_fokker_planck"]

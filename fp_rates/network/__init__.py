"""Neurons, populations, connections, their units, and the network file."""

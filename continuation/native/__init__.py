"""The engine that needs nothing but NumPy and SciPy, and takes every kind of system."""

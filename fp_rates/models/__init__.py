"""The rate models, and the generator that turns their equations into compiled code."""

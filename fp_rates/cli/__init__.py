"""The `fp-rates` command. Its modules import the library inside each command, so that help is instant."""

from fp_rates.cli.run import main

__all__ = ["main"]

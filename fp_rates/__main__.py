"""`python -m fp_rates` is the `fp-rates` command."""

import sys

from fp_rates.cli import main

if __name__ == "__main__":
    sys.exit(main())

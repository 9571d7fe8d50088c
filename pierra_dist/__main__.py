"""`python -m pierra_dist` is the command `pierra`."""

import sys

from pierra_dist.cli import main

if __name__ == "__main__":
    sys.exit(main())

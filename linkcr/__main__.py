"""`python -m linkcr` is the command `linkcr`."""

import sys

from linkcr.cli import main

if __name__ == "__main__":
    sys.exit(main())
